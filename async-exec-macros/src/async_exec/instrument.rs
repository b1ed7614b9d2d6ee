//! `#[tracing::instrument]`, which must see the body with the body's own type.
//!
//! Above ours it has expanded already, and has written the declared return type into the body. Below
//! ours it sees the rewritten function, which suits its span: that is made in the caller and carried.
//! But `err` and `ret` need the body's value, so with those the two attributes change places.

use proc_macro2::{Group, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{Attribute, Meta, ReturnType, parse_quote};

use super::options::Options;
use super::output::{BodyKind, CallerGets, Output};
use crate::item::{Function, is_named};

/// Holds the declared return type while `instrument` expands.
const DECLARED: &str = "__async_exec_returns";

/// The function with `instrument` first and our attribute again after it, if it needs that order.
pub fn put_first(
    tokens: &TokenStream,
    options: &Options,
    function: &Function,
    output: &Output,
) -> Option<TokenStream> {
    let position = function.attrs.iter().position(reads_value)?;
    let mut function = function.clone();
    let instrument = function.attrs.remove(position).meta;
    let (root, private) = (&options.root, options.root.private(Span::call_site()));
    if let BodyKind::MakesFuture(future) = &output.body {
        // `instrument` covers a future only if the body ends in an async block.
        let block = function.block();
        let future = quote!(async move { #private::once::<#future>(|| #block).await });
        function.body = match output.caller {
            CallerGets::ImplFuture => future,
            _ => quote!(#private::Box::pin(#future)),
        };
    } else if let CallerGets::Handle(_) = output.caller {
        let (value, marker) = (&output.value, syn::Ident::new(DECLARED, Span::call_site()));
        let declared = std::mem::replace(&mut function.sig.output, parse_quote!(-> #value));
        function.attrs.push(parse_quote!(#[#marker(#declared)]));
    }
    Some(quote!(#[#instrument] #[#root::async_exec(#tokens)] #function))
}

/// Undoes what `put_first` did to the signature.
pub fn restore_return_type(function: &mut Function) {
    if let Some(position) = function.attrs.iter().position(|attr| is_named(attr, DECLARED))
        && let Ok(declared) = function.attrs.remove(position).parse_args::<ReturnType>()
    {
        function.sig.output = declared;
    }
}

fn reads_value(attr: &Attribute) -> bool {
    let Meta::List(list) = &attr.meta else { return false };
    let tokens = Vec::from_iter(list.tokens.clone());
    let mut arguments = tokens.split(|token| is_punct(token, ','));
    is_named(attr, "instrument")
        && arguments.any(|argument| matches!(argument, [TokenTree::Ident(name), ..] if name == "err" || name == "ret"))
}

/// Gives the body's type to the `let __tracing_attr_fake_return: Declared = loop {};` by which
/// `instrument` fixes the return type.
pub fn retype(body: TokenStream, value: &TokenStream) -> TokenStream {
    let tokens = Vec::from_iter(body);
    let is_ident =
        |token: &TokenTree, name| matches!(token, TokenTree::Ident(ident) if ident == name);
    let start = tokens.windows(2).position(|pair| {
        is_ident(&pair[0], "__tracing_attr_fake_return") && is_punct(&pair[1], ':')
    });
    if let Some(start) = start
        && let Some(end) = tokens.iter().rposition(|token| is_ident(token, "loop"))
        && end > start
    {
        let (before, after) = (&tokens[..start + 2], &tokens[end - 1..]);
        return quote!(#(#before)* #value #(#after)*);
    }
    // The first one is the function's own. Any later one belongs to an item inside the body.
    let mut is_done = false;
    let mut retyped = TokenStream::new();
    for token in tokens {
        is_done |= is_ident(&token, "fn");
        match token {
            TokenTree::Group(group)
                if !is_done && group.to_string().contains("__tracing_attr_fake_return") =>
            {
                is_done = true;
                let mut new = Group::new(group.delimiter(), retype(group.stream(), value));
                new.set_span(group.span());
                new.to_tokens(&mut retyped);
            }
            token => token.to_tokens(&mut retyped),
        }
    }
    retyped
}

fn is_punct(token: &TokenTree, c: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == c)
}
