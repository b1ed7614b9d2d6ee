//! What the body evaluates to, and what the caller gets.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::{
    Error, GenericArgument, Result, ReturnType, Signature, Token, Type, TypeParamBound,
    parse_quote, parse_quote_spanned,
};

use super::options::Options;
use super::{checks, types};
use crate::options::Root;

/// Names that are surely no alias of `JoinHandle`. Any other is left to the compiler.
const PLAIN: &[&str] = &[
    "Result", "Option", "String", "Vec", "Box", "Self", "bool", "char", "f32", "f64", "i8", "i16",
    "i32", "i64", "i128", "isize", "u8", "u16", "u32", "u64", "u128", "usize",
];

pub struct Output {
    pub body: BodyKind,
    pub caller: CallerGets,
    /// The type of the task's value, as it can be written inside the body.
    pub value: TokenStream,
    /// Where the return type stands.
    pub span: Span,
}

pub enum BodyKind {
    Blocking,
    Async,
    /// It evaluates to a future of this type, which is then awaited.
    MakesFuture(Box<Type>),
}

pub enum CallerGets {
    Unit,
    /// With the verdict on whether the declared type is one.
    Handle(TokenStream),
    /// A `TaskFuture` of this type, in place of an `async fn`'s own future.
    TaskFuture(Box<Type>),
    ImplFuture,
    BoxedFuture,
    /// Under `#[async_trait]` with `detach`: a boxed future that is ready with `()` or `Ok(())`.
    Submitted,
    /// A handle for the broker's confirm.
    Confirm,
}

impl Output {
    pub fn read(sig: &Signature, options: &Options) -> Result<Self> {
        let declared: Type = match &sig.output {
            ReturnType::Default => parse_quote_spanned!(sig.ident.span()=> ()),
            ReturnType::Type(_, ty) => (**ty).clone(),
        };
        let lifetimes = types::lifetimes(sig);
        let local = |ty: &Type| types::for_body(ty, &lifetimes);
        let checked = |check| checks::of_type(&options.root, check, "Value", &local(&declared));
        let concrete = types::concrete(&declared, &lifetimes);
        let handle =
            || CallerGets::Handle(checks::of_type(&options.root, "Handle", "Verdict", &concrete));
        let is_async = sig.asyncness.is_some();
        let body = if is_async { BodyKind::Async } else { BodyKind::Blocking };
        let is_handle = types::named(&declared, "JoinHandle").is_some();

        if is_async && matches!(types::peel(&declared), Type::Never(_)) {
            let cure =
                "`!` cannot be the value of a task; return `std::convert::Infallible`, or `()`";
            return Err(Error::new_spanned(&declared, cure));
        }
        let future = if is_async { None } else { future_output(&declared)? };
        let (body, caller, value) = match (options.detach, future) {
            (_, future) if options.durable.is_some() => {
                if is_handle
                    || matches!(types::peel(&declared), Type::ImplTrait(_))
                    || future.is_some()
                {
                    let cure = "a `durable` body runs in another process, so no value comes back. \
                                Write an `fn` or an `async fn` that returns `()` or `Result<(), E>`";
                    return Err(Error::new_spanned(&declared, cure));
                }
                let private = options.root.private(Span::call_site());
                let (ty, at) = (local(&declared), declared.span());
                let value = quote_spanned!(at=> <#ty as #private::durable::Outcome>::Value);
                (body, CallerGets::Confirm, value)
            }
            (Some(_), Some((CallerGets::BoxedFuture, value)))
                if lifetimes.iter().any(|lifetime| lifetime.ident == "async_trait") =>
            {
                let value = checks::of_type(&options.root, "Detached", "Value", &local(&value));
                (BodyKind::MakesFuture(Box::new(local(&declared))), CallerGets::Submitted, value)
            }
            (Some(detach), future) if is_handle || future.is_some() => {
                let cure = "with `detach` the caller gets nothing; remove it, or return `()` or \
                            `Result<(), E>`";
                return Err(Error::new(detach, cure));
            }
            (Some(_), _) => (body, CallerGets::Unit, checked("Detached")),
            (None, Some((caller, value))) => {
                let value = local(&value).into_token_stream();
                (BodyKind::MakesFuture(Box::new(local(&declared))), caller, value)
            }
            _ if is_handle => (body, handle(), checked("Handle")),
            _ if is_async => {
                let value = local(&declared).into_token_stream();
                (body, CallerGets::TaskFuture(Box::new(declared.clone())), value)
            }
            _ if types::is_unit(&declared) => (body, CallerGets::Unit, quote!(#declared)),
            _ if may_be_alias(&declared) => (body, handle(), checked("Handle")),
            _ => return Err(returns_too_early(&declared)),
        };
        let output = Self { body, caller, value, span: declared.span() };
        output.check_value(&declared, options)?;
        Ok(output)
    }

    fn check_value(&self, declared: &Type, options: &Options) -> Result<()> {
        if !matches!(self.body, BodyKind::MakesFuture(_))
            && let Some(borrow) = types::first_borrow(declared)
        {
            let cure = "the value outlives the call and its arguments, so it cannot borrow; return \
                        an owned type";
            return Err(Error::new_spanned(borrow, cure));
        }
        match &options.retry {
            Some(retry) if types::is_unit(declared) && options.durable.is_some() => {
                let cure = "`retry` runs the body again on `Err`; return `Result<(), E>`";
                Err(Error::new(retry.span, cure))
            }
            Some(retry) if types::is_unit(declared) => {
                let cure = "`retry` runs the body again on `Err`; return a `Result`, with `detach` \
                            if no caller waits";
                Err(Error::new(retry.span, cure))
            }
            _ => Ok(()),
        }
    }

    /// Whether the caller awaits the value itself, not a handle.
    pub fn is_bare(&self) -> bool {
        matches!(
            self.caller,
            CallerGets::TaskFuture(_) | CallerGets::ImplFuture | CallerGets::BoxedFuture
        )
    }

    /// Refuses the options that do not suit this form.
    pub fn check_options(&self, options: &Options) -> Result<()> {
        if let Some(fallback) = options.fallback.as_ref().filter(|_| !self.is_bare()) {
            let cure = "`fallback` gives the value to a caller that awaits a bare `T`, and this \
                        caller does not; remove it, or write `async fn … -> T`";
            return Err(Error::new_spanned(fallback, cure));
        }
        let cure = match self.body {
            _ if options.durable.is_some() => {
                "a `durable` function has one `timeout` for all its attempts; move it out of `retry`"
            }
            BodyKind::Blocking => {
                "a blocking attempt cannot be stopped; make this an `async fn`, or move `timeout` \
                 out of `retry` to limit the whole call"
            }
            _ => return Ok(()),
        };
        let timeout = options.retry.as_ref().and_then(|retry| retry.timeout.as_ref());
        timeout.map_or(Ok(()), |timeout| Err(Error::new(timeout.span, cure)))
    }

    /// Gives the signature what the caller gets.
    pub fn rewrite(&self, sig: &mut Signature, root: &Root) {
        sig.asyncness = None;
        match &self.caller {
            CallerGets::Unit => sig.output = ReturnType::Default,
            CallerGets::TaskFuture(value) => {
                sig.output = parse_quote!(-> #root::TaskFuture<#value>)
            }
            CallerGets::Confirm => Self::rewrite_as_durable(sig, root),
            CallerGets::Handle(_)
            | CallerGets::ImplFuture
            | CallerGets::BoxedFuture
            | CallerGets::Submitted => {}
        }
    }

    /// The caller of a durable function gets the same whatever the body evaluates to.
    pub fn rewrite_as_durable(sig: &mut Signature, root: &Root) {
        (sig.asyncness, sig.output) = (None, parse_quote!(-> #root::JoinHandle<()>));
    }

    /// A body that fits the rewritten signature.
    pub fn unreachable(&self) -> TokenStream {
        match self.caller {
            CallerGets::ImplFuture => quote!(async { loop {} }),
            _ => quote!(loop {}),
        }
    }
}

fn may_be_alias(ty: &Type) -> bool {
    matches!(types::peel(ty), Type::Path(_) | Type::Macro(_))
        && PLAIN.iter().all(|plain| types::named(ty, plain).is_none())
}

fn returns_too_early(declared: &Type) -> Error {
    let cure = "the call returns before the body has run, so it has no such value to give. Return \
                `JoinHandle<T>` with this type as `T`; or, if no caller needs it, add `detach` and \
                return `()` or `Result<(), E>`";
    Error::new_spanned(declared, cure)
}

/// If the type is a future that we can return, how, and its output.
fn future_output(ty: &Type) -> Result<Option<(CallerGets, Type)>> {
    if let Type::ImplTrait(opaque) = types::peel(ty) {
        return Ok(output_in(&opaque.bounds).map(|output| (CallerGets::ImplFuture, output)));
    }
    if let Some(output) = types::named(ty, "BoxFuture").and_then(types::first_type) {
        return Ok(Some((CallerGets::BoxedFuture, output.clone())));
    }
    let inside = |ty, name| types::named(ty, name).and_then(types::first_type);
    let boxed = inside(ty, "Pin").and_then(|pinned| inside(pinned, "Box"));
    let Some(Type::TraitObject(object)) = boxed.map(types::peel) else { return Ok(None) };
    let Some(output) = output_in(&object.bounds) else { return Ok(None) };
    if bound(&object.bounds, "Send").is_none() {
        let cure = "this future is polled on the executor's threads; add `+ Send`";
        return Err(Error::new_spanned(object, cure));
    }
    Ok(Some((CallerGets::BoxedFuture, output)))
}

type Bounds = Punctuated<TypeParamBound, Token![+]>;

fn bound<'a>(bounds: &'a Bounds, name: &str) -> Option<&'a syn::PathSegment> {
    bounds.iter().find_map(|bound| match bound {
        TypeParamBound::Trait(bound) => {
            bound.path.segments.last().filter(|last| last.ident == name)
        }
        _ => None,
    })
}

fn output_in(bounds: &Bounds) -> Option<Type> {
    let output = types::arguments(bound(bounds, "Future")?).find_map(|argument| match argument {
        GenericArgument::AssocType(binding) if binding.ident == "Output" => {
            Some(binding.ty.clone())
        }
        _ => None,
    });
    Some(output.unwrap_or_else(|| parse_quote!(_)))
}
