//! The attribute on an impl block, which is the same attribute on each method with a receiver.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::punctuated::Punctuated;
use syn::{Attribute, Error, ImplItem, ItemImpl, Meta, Token, parse_quote_spanned};

use super::options::Options;
use crate::item::{Function, is_named};

pub fn is_impl(item: &TokenStream) -> bool {
    let mut keywords = item.clone().into_iter().filter_map(|token| match token {
        TokenTree::Ident(ident) if ident != "unsafe" => Some(ident),
        _ => None,
    });
    keywords.next().is_some_and(|first| first == "impl")
}

pub fn expand(tokens: &TokenStream, mut block: ItemImpl) -> TokenStream {
    let (options, parsed) = Options::parse_leniently(tokens.clone());
    let on_block = |span| Error::new(span, "`skip` goes on a method; here, remove the attribute");
    let shared =
        |span| Error::new(span, "`durable` names one method's queue; put it on that method");
    let error = parsed.err().or(options.skip.map(on_block)).or(options.durable.map(shared));
    let root = &options.root;
    // After a mistake the methods still get their new signatures, without repeating the error.
    let tokens = match (&error, options.detach) {
        (None, _) => tokens.clone(),
        // The methods stay as they are, because a durable body need not fit any other kind of call.
        (Some(_), _) if options.durable.is_some() => quote!(skip, crate = #root),
        (Some(_), Some(_)) => quote!(detach, crate = #root),
        (Some(_), None) => quote!(crate = #root),
    };
    let is_mocked = block.attrs.iter().any(|attr| is_named(attr, "automock"));
    for item in &mut block.items {
        if is_mocked && expand_now(&tokens, item) {
            continue;
        }
        let ImplItem::Fn(method) = item else { continue };
        let has_own = method.attrs.iter().any(|attr| is_named(attr, "async_exec"));
        if method.sig.receiver().is_some() && !has_own {
            // At the method's name, so that reports give the method's line.
            let name = method.sig.ident.span();
            let root = crate::options::located(root.to_token_stream(), name);
            let own = method.attrs.iter().filter_map(condition_of_own);
            let attribute = quote_spanned!(name=> #root::async_exec(#tokens));
            method.attrs.insert(
                0,
                parse_quote_spanned!(name=> #[cfg_attr(not(any(#(#own),*)), #attribute)]),
            );
        }
    }
    let error = error.map(Error::into_compile_error);
    quote!(#error #block)
}

/// `#[automock]` copies a method's attributes to its mock, so ours must be gone before it expands.
/// Returns whether the item was expanded.
fn expand_now(of_block: &TokenStream, item: &mut ImplItem) -> bool {
    let Ok(mut method) = syn::parse2::<Function>(item.to_token_stream()) else { return false };
    let own = method.attrs.iter().position(|attr| is_named(attr, "async_exec"));
    let tokens = match own.map(|position| method.attrs.remove(position).meta) {
        Some(Meta::List(list)) => list.tokens,
        Some(_) => TokenStream::new(),
        None if method.sig.receiver().is_some() => of_block.clone(),
        None => return false,
    };
    *item = ImplItem::Verbatim(super::expand_or_stand_in(&tokens, method));
    true
}

/// The condition of a `#[cfg_attr(condition, async_exec…)]`.
fn condition_of_own(attr: &Attribute) -> Option<Meta> {
    attr.path().is_ident("cfg_attr").then_some(())?;
    let mut parts =
        attr.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated).ok()?.into_iter();
    let is_ours =
        |part: Meta| part.path().segments.last().is_some_and(|last| last.ident == "async_exec");
    parts.next().filter(|_| parts.any(is_ours))
}
