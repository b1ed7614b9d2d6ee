//! What a caller that awaits a bare value gets when the task has none.
//!
//! `start()` warns of functions whose caller would panic. It can ask about a type only through an
//! item, and an item cannot name `Self` or a generic parameter. A function with such a type is
//! judged at its first call instead.

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::quote;
use syn::ext::IdentExt;
use syn::{GenericParam, Signature, Type};

use super::expand::local;
use super::options::Options;
use super::output::Output;
use super::{enclosing, types};

/// Items to stand beside the site, and an expression of the runtime's type `Recover`.
pub struct Recovery {
    pub items: TokenStream,
    pub recover: TokenStream,
}

/// The items may end with an expression. `recover` finds its value in the local `bare`.
pub fn recovery(sig: &Signature, options: &Options, output: &Output) -> Recovery {
    let private = options.root.private(Span::call_site());
    let (value, probe, bare) = (&output.value, local("probe"), local("bare"));
    if options.fallback.is_some() {
        let fallback = local("fallback");
        return Recovery { items: quote!(), recover: quote!(#fallback) };
    }
    let recover = quote!({ use #private::probe::*; (&&#probe).__recover() });
    let has_timeout = options.timeout.is_some()
        || options.retry.as_ref().is_some_and(|retry| retry.timeout.is_some());
    let item = quote! {
        static __ASYNC_EXEC_BARE: #private::BareValue =
            #private::BareValue::new(&__ASYNC_EXEC_SITE, #has_timeout);
    };
    let panics = if syn::parse2(value.clone()).is_ok_and(|ty| is_no_result(&ty)) {
        quote!(true)
    } else if can_be_named(value, sig) {
        quote!({
            let #probe: #private::probe::Probe<#value> = #private::probe::Probe::NEW;
            #private::Recover::panics(&#recover)
        })
    } else {
        let (items, recover) = (quote!(#item &__ASYNC_EXEC_BARE), quote!(#bare.called(#recover)));
        return Recovery { items, recover };
    };
    let known = quote!(#private::KnownValue(&__ASYNC_EXEC_BARE, || #panics));
    Recovery { items: quote!(#item #private::inventory::submit!(#known);), recover }
}

fn is_no_result(ty: &Type) -> bool {
    const NAMES: &[&str] = &[
        "Option", "String", "Vec", "Box", "Arc", "bool", "char", "f32", "f64", "i8", "i16", "i32",
        "i64", "i128", "isize", "u8", "u16", "u32", "u64", "u128", "usize",
    ];
    matches!(types::peel(ty), Type::Tuple(_) | Type::Array(_) | Type::Reference(_))
        || NAMES.iter().any(|name| types::named(ty, name).is_some())
}

/// Whether an item inside the function can name this type.
fn can_be_named(value: &TokenStream, sig: &Signature) -> bool {
    fn is_free_of(tokens: TokenStream, names: &[String]) -> bool {
        let mut is_lifetime = false;
        tokens.into_iter().all(|token| {
            let is_quote = matches!(&token, TokenTree::Punct(punct) if punct.as_char() == '\'');
            match (std::mem::replace(&mut is_lifetime, is_quote), token) {
                (true, TokenTree::Ident(name)) => name == "static",
                (_, TokenTree::Ident(name)) => !names.contains(&name.unraw().to_string()),
                (_, TokenTree::Group(group)) => is_free_of(group.stream(), names),
                // A macro may expand to anything.
                (_, TokenTree::Punct(punct)) => punct.as_char() != '!',
                (_, TokenTree::Literal(_)) => true,
            }
        })
    }
    let own = sig.generics.params.iter().filter_map(|param| match param {
        GenericParam::Type(param) => Some(param.ident.unraw().to_string()),
        GenericParam::Const(param) => Some(param.ident.unraw().to_string()),
        _ => None,
    });
    let own: Vec<_> = own.chain(["Self".into(), "_".into()]).collect();
    is_free_of(value.clone(), &own)
        && enclosing::generics(&sig.ident).is_some_and(|names| is_free_of(value.clone(), &names))
}
