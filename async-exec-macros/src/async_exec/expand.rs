//! The rewritten function.
//!
//! ```text
//! #[async_exec("mail", priority = n)]        fn f(n: i32) -> JoinHandle<T> {
//! fn f(n: i32) -> JoinHandle<T> {      =>        let call = Call::new(&SITE).priority(n);
//!     body                                       let body = lend_blocking(move || -> T { body });
//! }                                              call.handle(body, classifier)
//!                                            }
//! ```
//!
//! The body stays in the same function and is emitted once, so `Self`, generics, `?` and `return`
//! keep their meaning.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, Expr, FnArg, Result, ReturnType, Signature};

use super::checks::{self, Given};
use super::inputs::Inputs;
use super::options::Options;
use super::output::{BodyKind, CallerGets, Output};
use super::rename::rename_self;
use super::retry::Retry;
use super::{bare, enclosing, instrument, types};
use crate::item::{Function, is_named};
use crate::options::Root;
use crate::site;

pub fn local(name: &str) -> Ident {
    Ident::new(name, Span::mixed_site())
}

pub fn function(
    function: &Function,
    options: &Options,
    inputs: &Inputs,
    output: &Output,
) -> Result<TokenStream> {
    let root = &options.root;
    let private = root.private(Span::call_site());
    let (call, body, probe) = (local("call"), local("body"), local("probe"));
    let (site, value) = (local("site"), &output.value);
    let recovery = output.is_bare().then(|| bare::recovery(&function.sig, options, output));
    let (recover, beside_site) = recovery.map(|it| (it.recover, it.items)).unzip();
    let make_site = site::expand(root, options.executor.as_ref(), &options.tunable(), beside_site);
    let fallback = options.fallback.as_ref().map(|fallback| {
        let name = local("fallback");
        quote!(let #name = #private::Recover::<#value>::by(#fallback);)
    });
    let make_call = make_call(options, inputs)?;
    let retry = options.retry.as_ref().map(|retry| {
        let (name, policy) = (local("retry"), retry.expand(root));
        quote!(let #name = #site().retry(#policy);)
    });
    let take = inputs.take(root);
    let make_body = make_body(function, options, inputs, output);
    let classifier = site::classifier(root, &probe);
    // A value that is not `Send` is the return type's fault.
    let value = Ident::new("body", Span::mixed_site().located_at(output.span));
    let future = quote!(#call.future(#value, #classifier, #recover));
    let submit = match &output.caller {
        CallerGets::Unit => quote!(#call.detach(#body, #classifier, #site);),
        CallerGets::Handle(verdict) => {
            quote!(<#verdict as #private::checks::Returned<_, _>>::convert(#call.handle(#value, #classifier)))
        }
        CallerGets::TaskFuture(_) | CallerGets::ImplFuture => future,
        CallerGets::BoxedFuture => quote!(#private::Box::pin(#future)),
        CallerGets::Submitted => quote! {
            #call.detach(#body, #classifier, #site);
            #private::Box::pin(async { #private::checks::Detached::submitted() })
        },
        CallerGets::Confirm => unreachable!("`durable` has its own expansion"),
    };

    let value_of = match &output.caller {
        CallerGets::Handle(verdict) => quote!(<#verdict as #private::checks::Probed>::value_of),
        _ => quote!(#private::probe::value_of),
    };

    let bare = local("bare");

    let mut function = function.clone();
    inputs.rewrite(&mut function.sig);
    let check_trait =
        matches!(output.caller, CallerGets::Unit).then(|| check_trait(&function.sig, options));
    output.rewrite(&mut function.sig, root);
    function.body = quote! {
        #check_trait
        #private::has_effect(#private::EFFECT);
        let (#site, #bare) = #make_site;
        let _ = &#bare;
        #retry
        let #call = #make_call;
        #fallback
        #take
        #make_body
        let #probe = #value_of(&#body);
        #submit
    };
    // In an impl of a trait's `async fn`, `TaskFuture` says more than the trait does.
    let refines = matches!(output.caller, CallerGets::TaskFuture(_));
    let refines = refines.then(|| quote!(#[allow(refining_impl_trait)]));
    Ok(quote!(#refines #function))
}

/// `detach` takes the `Result` out of the signature. If a trait declares it, the compiler advises
/// returning what the user already returns, so this adds an error with the cure.
fn check_trait(sig: &Signature, options: &Options) -> Option<TokenStream> {
    let (detach, name) = (options.detach?, &sig.ident);
    let is_result = matches!(&sig.output, ReturnType::Type(_, ty) if !types::is_unit(ty));
    let is_generic = sig.generics.params.len() > sig.generics.lifetimes().count();
    let owner = (is_result && !is_generic).then(|| enclosing::implemented_trait(name))??;
    let arguments = sig.inputs.iter().map(|input| match input {
        FnArg::Receiver(own) => Some(own.self_token.to_token_stream()),
        FnArg::Typed(each) => each
            .attrs
            .iter()
            .all(|attr| is_named(attr, "allow"))
            .then(|| each.pat.to_token_stream()),
    });
    let (arguments, at) =
        (arguments.collect::<Option<Vec<_>>>()?, Span::mixed_site().located_at(detach));
    let private = options.root.private(at);
    Some(quote_spanned!(at=> if false {
        return #private::checks::declared_in_trait(|| <Self as #owner>::#name(#(#arguments),*));
    }))
}

/// The call with its options, which are evaluated while the arguments are still the caller's.
fn make_call(options: &Options, inputs: &Inputs) -> Result<TokenStream> {
    let root = &options.root;
    let private = root.private(Span::call_site());
    let mut call = TokenStream::new();
    call.extend(options.on_error.iter().map(|handler| quote!(.on_error(#handler))));
    call.extend(options.span.iter().map(|mode| quote!(.span(#private::SpanMode::#mode))));
    for name in &options.args {
        let (text, argument) = shown(name, inputs)?;
        call.extend(quote_spanned!(name.span()=> .arg(#text, &#argument)));
    }
    call.extend(options.priority.iter().map(|priority| quote!(.priority(#priority))));
    call.extend(options.key.iter().map(|key| make_key(key, root)).map(|key| quote!(.key(#key))));
    call.extend(options.per.iter().map(|per| make_key(per, root)).map(|per| quote!(.per(#per))));
    call.extend(options.delay.iter().map(|delay| quote!(.delay(#delay))));
    call.extend(options.timeout.iter().map(|timeout| quote!(.timeout(#timeout))));
    if options.tunable().keys.iter().any(|key| !key.starts_with("retry")) {
        call.extend(quote!(.tuned()));
    }
    if options.retry.iter().flat_map(Retry::computed).next().is_some() {
        let retry = local("retry");
        call.extend(quote!(.check_retry(&#retry)));
    }
    let (site, with_options) = (local("site"), (!call.is_empty()).then(|| quote!(.with_options())));
    Ok(quote!(#private::Call::new(#site()) #with_options #call))
}

/// The label and the parameter for a name in the option `args`.
pub fn shown(name: &Ident, inputs: &Inputs) -> Result<(String, Ident)> {
    let unknown =
        || Error::new(name.span(), format!("this function has no argument named `{name}`"));
    let mut argument = inputs.find(name).ok_or_else(unknown)?.clone();
    argument.set_span(argument.span().located_at(name.span()));
    Ok((syn::ext::IdentExt::unraw(name).to_string(), argument))
}

/// The value of `key` or `per`.
fn make_key(key: &Expr, root: &Root) -> TokenStream {
    let (span, name) = (key.span(), local("key"));
    let private = root.private(Span::call_site());
    // The body still needs an argument, or a field of one.
    let value = match is_place(key) {
        true => checks::value(root, "Cloned", Given::Reference(quote!(&#key)), span),
        false => key.to_token_stream(),
    };
    let checked = checks::value(root, "Keyed", Given::Value(quote!(#name)), span);
    quote!({
        let #name = #value;
        let #name = {
            use #private::probe::*;
            (&&#private::probe::type_of(&#name)).__own(#name)
        };
        #checked
    })
}

fn is_place(expr: &Expr) -> bool {
    match expr {
        Expr::Path(_) | Expr::Field(_) | Expr::Index(_) => true,
        Expr::Group(group) => is_place(&group.expr),
        _ => false,
    }
}

/// Statements that make the local `body`.
fn make_body(
    function: &Function,
    options: &Options,
    inputs: &Inputs,
    output: &Output,
) -> TokenStream {
    let root = &options.root;
    let Some(retry) = &options.retry else { return lend_body(function, root, inputs, output) };
    let (kind, run) = make_run(function, root, inputs, output, None);
    let (kind, when, cause) = (Ident::new(kind, retry.span), retry.condition(), retry.cause(root));
    let (body, policy, clones) = (local("body"), local("retry"), inputs.clone_for_attempt(root));
    quote!(let #body = #policy.#kind(move || { #clones #run }, #when, #cause);)
}

/// As `make_body`, for a body that runs once.
pub fn lend_body(
    function: &Function,
    root: &Root,
    inputs: &Inputs,
    output: &Output,
) -> TokenStream {
    let at_name = at_name(function);
    let (private, body, once) = (root.private(at_name), local("body"), local("once"));
    let (kind, run) =
        make_run(function, root, inputs, output, Some(quote!(#private::use_up(#once);)));
    let (lend, slot) = (Ident::new(&format!("lend_{kind}"), at_name), Ident::new("slot", at_name));
    let (make_once, closure) = match output.body {
        BodyKind::Blocking => (Some(quote!(let #once = #private::Once;)), run),
        _ => (None, quote_spanned!(at_name=> move || #run)),
    };
    quote_spanned! {at_name=>
        #make_once
        let mut #slot = ::core::option::Option::Some(#closure);
        let #body = #private::#lend(&mut #slot);
    }
}

/// Errors about the closure or the future as a whole go to the function's name.
fn at_name(function: &Function) -> Span {
    Span::mixed_site().located_at(function.sig.ident.span())
}

/// The closure or the future that holds the user's body, and the runtime's name for its kind.
/// A closure starts with the statement `first`.
fn make_run(
    function: &Function,
    root: &Root,
    inputs: &Inputs,
    output: &Output,
    first: Option<TokenStream>,
) -> (&'static str, TokenStream) {
    let at_name = at_name(function);
    let private = root.private(at_name);
    let mut block = function.block();
    if inputs.renamed_self.is_some() {
        block = rename_self(block);
    }
    let value = &output.value;
    if let CallerGets::Handle(_) = output.caller {
        block = instrument::retype(block, value);
    }
    let (bind, result, early) = (inputs.bind(root), local("result"), local("early"));
    // An async block has no return type. This gives it one before the body's `?` needs it.
    let fix_type = quote! {
        if let ::core::option::Option::Some(#early) = ::core::option::Option::None::<#value> {
            return #early;
        }
    };
    // Through a local, so that the tail's temporaries drop before the arguments in edition 2021.
    // The branch that never runs keeps that local reachable after a body that diverges.
    let evaluate = |block| {
        quote! {
            let #result: #value = if true #block else { *#private::never::<#value>() };
            #result
        }
    };
    match &output.body {
        BodyKind::Blocking => {
            let evaluate = evaluate(block);
            ("blocking", quote_spanned!(at_name=> move || -> #value { #first #bind #evaluate }))
        }
        BodyKind::Async => {
            let evaluate = evaluate(block);
            ("polled", quote_spanned!(at_name=> async move { #fix_type #bind #evaluate }))
        }
        BodyKind::MakesFuture(future) => {
            // In a closure of its own, so that `return` gives the future and not its output.
            let evaluate = evaluate(quote!({ #private::once::<#future>(|| #block).await }));
            ("polled", quote_spanned!(at_name=> async move { #fix_type #bind #evaluate }))
        }
    }
}
