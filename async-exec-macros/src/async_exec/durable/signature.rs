//! What `durable` demands of a signature: that a message can stand for a call of it.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{
    Error, FnArg, GenericParam, Lifetime, Pat, PatType, Receiver, ReceiverKind, Result, Signature,
    Type,
};

use crate::async_exec::{rename, types};
use crate::item::is_named;
use crate::options::Root;

pub struct Argument {
    /// Its name in the message.
    pub label: String,
    pub name: Ident,
    pub cfg: TokenStream,
    /// Its type, or the `T` of a `&T`.
    ty: Type,
    is_borrowed: bool,
}

impl Argument {
    /// An expression that writes or reads it. The caller's and the worker's have one span, so that a
    /// type that cannot travel gives one error.
    pub fn codec(&self, root: &Root) -> TokenStream {
        let (span, ty) = (Span::mixed_site().located_at(self.ty.span()), &self.ty);
        let (private, at_span) = (root.private(Span::call_site()), root.private(span));
        let (check, by) = match self.is_borrowed {
            true => ("Borrowed", quote!(ByReference)),
            false => ("Owned", quote!(ByValue)),
        };
        let (check, verdict) = (Ident::new(check, span), Ident::new("verdict", span));
        let codec = quote_spanned!(span=> #at_span::durable::#check::<#ty>::codec(#verdict));
        quote!(({
            let #verdict = {
                use #private::durable::{IsNotStorable as _, IsStorable as _};
                (&&(::core::marker::PhantomData::<#ty>, #private::durable::#by)).__storable()
            };
            #codec
        }))
    }

    /// A reference to the caller's value.
    pub fn lent(&self, name: &Ident) -> TokenStream {
        if self.is_borrowed { quote!(#name) } else { quote!(&#name) }
    }
}

pub fn arguments(sig: &Signature) -> Result<Vec<Argument>> {
    let is_type = |param: &&GenericParam| !matches!(param, GenericParam::Lifetime(_));
    if let Some(param) = sig.generics.params.iter().find(is_type) {
        return Err(generic(param));
    }
    let lifetimes = types::lifetimes(sig);
    let mut arguments: Vec<Argument> = Vec::new();
    for input in &sig.inputs {
        let FnArg::Typed(input) = input else { continue };
        let argument = read_argument(input, &lifetimes)?;
        // Two of one name are fine if `cfg` picks between them.
        let clashes =
            |other: &Argument| other.label == argument.label && other.name != argument.name;
        if arguments.iter().any(clashes) {
            let cure = format!("two arguments would be stored as `{}`; rename one", argument.label);
            return Err(Error::new(argument.name.span(), cure));
        }
        arguments.push(argument);
    }
    Ok(arguments)
}

fn generic(part: impl quote::ToTokens) -> Error {
    let cure = "a `durable` function cannot be generic, because the worker could not tell which \
                type a message holds; use a concrete type, or an enum";
    Error::new_spanned(part, cure)
}

fn read_argument(input: &PatType, lifetimes: &[Lifetime]) -> Result<Argument> {
    let Pat::Ident(pattern) = &*input.pat else {
        let cure = "a `durable` call stores its arguments by name; give this one a plain name";
        return Err(Error::new_spanned(&input.pat, cure));
    };
    if types::is_opaque(&input.ty) {
        return Err(generic(&input.ty));
    }
    let (ty, is_borrowed) = match types::peel(&input.ty) {
        Type::Reference(reference) if types::is_static(reference.lifetime.as_ref()) => {
            let cure = "the worker reads this from a message, so it cannot be `'static`; take a \
                        plain `&T` or an owned type";
            return Err(Error::new_spanned(reference, cure));
        }
        Type::Reference(reference) => (&*reference.elem, true),
        _ => (&*input.ty, false),
    };
    let name = pattern.ident.clone();
    // Marking an argument as unused must not orphan the calls that are queued.
    let label = name.unraw().to_string().trim_start_matches('_').to_owned();
    let cfgs = input.attrs.iter().filter(|attr| is_named(attr, "cfg"));
    let ty = types::for_body(ty, lifetimes);
    Ok(Argument { label, name, cfg: quote!(#(#cfgs)*), ty, is_borrowed })
}

/// A statement that gives the body its receiver, out of the worker's `Arc<Self>` in `instance`.
pub fn bind_receiver(
    sig: &Signature,
    receiver: &Receiver,
    instance: &Ident,
) -> Result<TokenStream> {
    let is_shared = |ty: &Type| types::named(ty, "Arc").is_some();
    let (ty, value) = match &receiver.kind {
        ReceiverKind::Reference(_, lifetime, None) if !types::is_static(lifetime.as_ref()) => {
            (quote!(&Self), quote!(&#instance))
        }
        ReceiverKind::Typed(_, ty) => {
            let value = match types::peel(ty) {
                Type::Reference(to)
                    if to.mutability.is_none() && !types::is_static(to.lifetime.as_ref()) =>
                {
                    quote!(&#instance)
                }
                ty if is_shared(ty) => quote!(#instance),
                _ => return Err(unshared(receiver)),
            };
            let ty = types::for_body(ty, &types::lifetimes(sig));
            (quote!(#ty), value)
        }
        _ => return Err(unshared(receiver)),
    };
    let (name, mutability) = (rename::substitute(receiver.self_token.span), &receiver.mutability);
    // Clippy takes a plain `let _name = value;` for a mistake.
    Ok(quote!(let #mutability #name = ::core::convert::identity::<#ty>(#value);))
}

fn unshared(receiver: &Receiver) -> Error {
    let cure = "a `durable` method runs on the instance that the worker registers, which all its \
                calls share; take `&self`, `self: &Arc<Self>` or `self: Arc<Self>`";
    Error::new_spanned(receiver, cure)
}
