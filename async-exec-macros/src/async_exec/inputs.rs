//! How the receiver and each argument get from the caller to the body.
//!
//! ```text
//! fn f(&self, (a, b): Pair, s: &str)   =>   fn f(&self, arg1: Pair, s: &str) {
//!                                               let own0 = self.clone();         // `take`
//!                                               let own1 = arg1;
//!                                               let own2 = s.to_owned();
//!                                               move || {
//!                                                   let own0 = own0;             // `bind`
//!                                                   let __self = &own0;
//!                                                   let own1 = own1;
//!                                                   let (a, b) = own1;
//!                                                   let own2 = own2;
//!                                                   let s: &str = own2.borrow();
//! ```
//!
//! Moving each one whole into a local, in order, captures the unused ones too, and drops them all as
//! a plain function would.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{
    Attribute, Error, FnArg, Lifetime, Pat, PatType, Receiver, ReceiverKind, Result, Signature,
    Type, TypeReference, parse_quote,
};

use super::checks::{self, Given};
use super::options::{Options, uses};
use super::{rename, types};
use crate::item::is_named;
use crate::options::Root;

pub struct Inputs {
    inputs: Vec<Input>,
    /// The name that the body has for the receiver, if that is not `self`.
    pub renamed_self: Option<Ident>,
    /// Statements that `bind` puts first, for a receiver that does not come from the caller.
    pub prelude: Option<TokenStream>,
}

struct Input {
    /// Its name in the outer signature.
    outer: Ident,
    /// Whether only generated code can see that name.
    is_hidden: bool,
    /// The local that owns it on its way.
    owner: Ident,
    /// What the body binds it to. `None` for a receiver that is still `self` there.
    pattern: Option<Pat>,
    transport: Transport,
    /// Where an error about its type belongs.
    span: Span,
    attrs: Vec<Attribute>,
}

enum Transport {
    Move,
    /// A `&T`, with that `T`.
    Copy(Box<Type>),
    CloneReceiver,
}

impl Inputs {
    pub fn read(sig: &Signature, options: &Options) -> Result<Self> {
        let lifetimes = types::lifetimes(sig);
        let mut this = Self { inputs: Vec::new(), renamed_self: None, prelude: None };
        for (index, input) in sig.inputs.iter().enumerate() {
            let owner = owner(index);
            let mut input = match input {
                FnArg::Receiver(receiver) => this.read_receiver(receiver, owner, options)?,
                FnArg::Typed(argument) => read_argument(argument, index, owner, &lifetimes)?,
            };
            if let FnArg::Typed(argument) = &sig.inputs[index]
                && let Some(name) =
                    names_inside(&argument.pat).into_iter().find(|name| options.mentions(name))
            {
                let cure = "an option sees only whole arguments; give this one a plain name, and take \
                            it apart in the body";
                return Err(Error::new(name.span(), cure));
            }
            // An argument that only an option uses is not unused.
            if options.mentions(&input.outer) {
                input.attrs.push(parse_quote!(#[allow(unused_variables)]));
            }
            this.inputs.push(input);
        }
        Ok(this)
    }

    fn read_receiver(
        &mut self,
        receiver: &Receiver,
        owner: Ident,
        options: &Options,
    ) -> Result<Input> {
        let borrow = match &receiver.kind {
            ReceiverKind::Reference(_, lifetime, mutability) => Some((lifetime, mutability)),
            ReceiverKind::Typed(_, ty) => match types::peel(ty) {
                Type::Reference(TypeReference { lifetime, mutability, .. }) => {
                    Some((lifetime, mutability))
                }
                _ => types::first_borrow(ty).map_or(Ok(None), |part| Err(borrowed(part)))?,
            },
            _ => None,
        };
        let transport = match borrow {
            Some((lifetime, _)) if types::is_static(lifetime.as_ref()) => Transport::Move,
            Some((_, Some(_))) => {
                let cure = "the body runs after the call returns, so it cannot hold `&mut self`. Take \
                            `&self` and keep the state in an `Arc<Mutex<_>>`, or take `self`";
                return Err(Error::new_spanned(receiver, cure));
            }
            Some(_) => Transport::CloneReceiver,
            None => Transport::Move,
        };
        let outer = Ident::new("self", receiver.self_token.span);
        // Each attempt of a retry has its own clone, which cannot be called `self`.
        if matches!(transport, Transport::CloneReceiver) || options.retry.is_some() {
            self.renamed_self = Some(rename::substitute(outer.span()));
        }
        let mutability = &receiver.mutability;
        let pattern = self.renamed_self.as_ref().map(|name| parse_quote!(#mutability #name));
        Ok(Input {
            outer,
            is_hidden: false,
            owner,
            pattern,
            transport,
            span: receiver.span(),
            attrs: receiver.attrs.clone(),
        })
    }

    /// The user meant `_name` as unused, and it is we who pass it on. Clippy does not mind that for
    /// a name of ours, so the parameter becomes one, unless an option or an attribute uses it.
    pub fn hide_unused_names(&mut self, options: &Options, attrs: &[Attribute]) {
        for Input { outer, is_hidden, .. } in &mut self.inputs {
            *is_hidden = outer.to_string().starts_with('_')
                && !options.mentions(outer)
                && !uses(quote!(#(#attrs)*), outer);
            if *is_hidden {
                outer.set_span(Span::mixed_site().located_at(outer.span()));
            }
        }
    }

    /// Gives the signature plain names, and leaves the user's patterns to the body.
    pub fn rewrite(&self, sig: &mut Signature) {
        for (input, Input { outer, pattern, .. }) in sig.inputs.iter_mut().zip(&self.inputs) {
            match input {
                FnArg::Typed(argument) => {
                    *argument.pat = parse_quote!(#outer);
                    argument.attrs.retain(|attr| is_named(attr, "cfg"));
                }
                FnArg::Receiver(receiver) if pattern.is_some() => receiver.mutability = None,
                FnArg::Receiver(_) => {}
            }
        }
    }

    /// The parameter that is plainly called `name`.
    pub fn find(&self, name: &Ident) -> Option<&Ident> {
        self.inputs.iter().map(|input| &input.outer).find(|&outer| outer == name)
    }

    /// The parameter at this position, and the attribute that a statement needs in order to use it.
    pub fn parameter(&self, index: usize) -> (&Ident, Option<TokenStream>) {
        let Input { outer, is_hidden, .. } = &self.inputs[index];
        (outer, allow_underscore(outer).filter(|_| !is_hidden))
    }

    fn each(&self, statements: impl Fn(&Input, &TokenStream) -> TokenStream) -> TokenStream {
        let of = |input: &Input| {
            let cfgs = input.attrs.iter().filter(|attr| is_named(attr, "cfg"));
            statements(input, &quote!(#(#cfgs)*))
        };
        self.inputs.iter().map(of).collect()
    }

    /// Statements for the caller's thread.
    pub fn take(&self, root: &Root) -> TokenStream {
        self.each(|input, cfg| {
            let Input { outer, owner, transport, span, .. } = input;
            let (check, given) = match transport {
                Transport::Move if input.pattern.is_none() => return quote!(),
                Transport::Move => ("Moved", Given::Value(quote!(#outer))),
                Transport::Copy(_) => ("Copied", Given::Reference(quote!(#outer))),
                Transport::CloneReceiver => ("Receiver", Given::Reference(quote!(#outer))),
            };
            let value = checks::value(root, check, given, *span);
            let allow = allow_underscore(outer).filter(|_| !input.is_hidden);
            quote!(#cfg #allow let #owner = #value;)
        })
    }

    /// Statements that give one attempt of a retry its own copies.
    pub fn clone_for_attempt(&self, root: &Root) -> TokenStream {
        let private = root.private(Span::call_site());
        self.each(|Input { owner, transport, span, .. }, cfg| {
            let (check, original) = match transport {
                Transport::Copy(ty) => ("Copied", quote!(#private::checks::lend::<#ty>(&#owner))),
                _ => ("Cloned", quote!(&#owner)),
            };
            let value = checks::value(root, check, Given::Reference(original), *span);
            quote!(#cfg let #owner = #value;)
        })
    }

    /// Statements for the start of the body.
    pub fn bind(&self, root: &Root) -> TokenStream {
        let private = root.private(Span::call_site());
        let prelude = &self.prelude;
        let bindings = self.each(|Input { outer, owner, pattern, transport, attrs, .. }, cfg| {
            let Some(pattern) = pattern else {
                // Mentioning it whole makes the closure capture it whole.
                return quote!(#cfg let _ = &#outer;);
            };
            let value = match transport {
                Transport::Move => quote!(#owner),
                Transport::Copy(ty) => quote!(#private::checks::lend::<#ty>(&#owner)),
                Transport::CloneReceiver => quote!(&#owner),
            };
            // Clippy takes a plain `let _name = value;` for a mistake, and the receiver has such a name.
            let is_unused = outer == "self" || outer.to_string().starts_with('_');
            let value = if is_unused { quote!(::core::convert::identity(#value)) } else { value };
            let mutable = (!is_plain(pattern)).then(|| quote!(#[allow(unused_mut)]));
            let mutability = mutable.as_ref().map(|_| quote!(mut));
            let binding = quote_spanned!(Span::mixed_site()=> let #pattern = #value;);
            quote!(#cfg #mutable let #mutability #owner = #owner; #(#attrs)* #binding)
        });
        quote!(#prelude #bindings)
    }
}

/// The local that owns the input at this position on its way to the body.
pub fn owner(index: usize) -> Ident {
    format_ident!("own{index}", span = Span::mixed_site())
}

/// The user meant `_name` as unused, and it is we who pass it on.
pub fn allow_underscore(name: &Ident) -> Option<TokenStream> {
    let lints = quote!(clippy::used_underscore_binding, clippy::no_effect_underscore_binding);
    name.to_string().starts_with('_').then(|| quote!(#[allow(#lints)]))
}

/// The variables of a pattern that takes its argument apart.
fn names_inside(pattern: &Pat) -> Vec<Ident> {
    struct FindsNames(Vec<Ident>);
    impl VisitMut for FindsNames {
        fn visit_pat_ident_mut(&mut self, name: &mut syn::PatIdent) {
            self.0.push(name.ident.clone());
        }
    }
    let mut finder = FindsNames(Vec::new());
    if !matches!(pattern, Pat::Ident(_)) {
        finder.visit_pat_mut(&mut pattern.clone());
    }
    finder.0
}

fn is_plain(pattern: &Pat) -> bool {
    matches!(pattern, Pat::Ident(name) if name.by_ref.is_none() && name.subpat.is_none())
}

fn read_argument(
    argument: &PatType,
    index: usize,
    owner: Ident,
    lifetimes: &[Lifetime],
) -> Result<Input> {
    let (transport, carried) = match types::peel(&argument.ty) {
        Type::Reference(reference) if !types::is_static(reference.lifetime.as_ref()) => {
            if reference.mutability.is_some() {
                let cure = "the body runs after the call returns, so it cannot hold a `&mut`. Take \
                            the value and return it in the handle, or share an `Arc<Mutex<_>>`";
                return Err(Error::new_spanned(reference, cure));
            }
            let target = match types::for_body(&reference.elem, lifetimes) {
                Type::Paren(paren) => *paren.elem,
                target => target,
            };
            (Transport::Copy(Box::new(target)), &*reference.elem)
        }
        _ => (Transport::Move, &*argument.ty),
    };
    if let Some(part) = types::first_borrow(carried) {
        return Err(borrowed(part));
    }
    // The user's own name stays where there is one, for the docs and for other attributes.
    let outer = match &*argument.pat {
        Pat::Ident(name) => name.ident.clone(),
        _ => format_ident!("arg{index}", span = Span::mixed_site()),
    };
    let (pattern, span) = (Some((*argument.pat).clone()), argument.ty.span());
    Ok(Input {
        outer,
        is_hidden: false,
        owner,
        pattern,
        transport,
        span,
        attrs: argument.attrs.clone(),
    })
}

fn borrowed(part: impl ToTokens) -> Error {
    let cure = "the body runs after the call returns, so it cannot hold this borrow. Only a plain \
                `&T` is copied: use an owned type here, such as `String` for `&str`, or `'static`";
    Error::new_spanned(part, cure)
}
