//! The option `durable`, which parts the call from the body.
//!
//! ```text
//! #[async_exec(durable = "name")]      fn f(n: u64) -> JoinHandle<()> {
//! fn f(n: u64) { body }           =>       static DURABLE = Durable { "name", |stored| {
//!                                              let own0 = codec.read(stored, "n")?;
//!                                              work(blocking(move || { let n = own0; body }))
//!                                          }};
//!                                          let mut call = Outgoing::new(&DURABLE);
//!                                          codec.write(&n, &mut call, "n");
//!                                          call.send()
//!                                      }
//! ```
//!
//! A method's closure is in a function beside it: see `crate::method`.

mod signature;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Attribute, Error, FnArg, LitStr, Meta, Result};

use super::expand::{lend_body, local, shown};
use super::inputs::{self, Inputs};
use super::options::{Options, uses};
use super::output::Output;
use super::rename;
use super::retry::Retry;
use crate::durable::{self, Declaration};
use crate::item::{Function, is_named};
use crate::options::optional;
use crate::{method, site};
use signature::Argument;

pub fn expand(
    name: &LitStr,
    function: &Function,
    options: &Options,
    output: &Output,
) -> Result<TokenStream> {
    durable::check_name(name)?;
    let arguments = signature::arguments(&function.sig)?;
    check_durations(options, &arguments)?;
    let (receiver, instance) = (function.sig.receiver(), local("instance"));
    let bind_receiver = receiver.map(|own| signature::bind_receiver(&function.sig, own, &instance));
    let bind_receiver = bind_receiver.transpose()?;

    // The receiver does not travel.
    let mut stored = function.sig.clone();
    stored.inputs = stored.inputs.into_iter().filter(|i| matches!(i, FnArg::Typed(_))).collect();
    let mut inputs = Inputs::read(&stored, options)?;
    inputs.renamed_self = receiver.map(|receiver| rename::substitute(receiver.self_token.span));
    inputs.prelude = bind_receiver;
    inputs.hide_unused_names(options, &function.attrs);
    inputs.rewrite(&mut stored);

    let parts = Parts { name, function, options, arguments, inputs };
    let (send, open) = (parts.send()?, parts.open(output)?);
    // Last, so that every other mistake gives the same error with and without the feature.
    durable::check_feature(options.durable.unwrap_or_else(Span::call_site))?;

    let mut caller = function.clone();
    let plain_receiver = receiver.cloned().map(|mut receiver| {
        receiver.mutability = None;
        FnArg::Receiver(receiver)
    });
    caller.sig.inputs = plain_receiver.into_iter().chain(stored.inputs).collect();
    output.rewrite(&mut caller.sig, &options.root);
    caller.attrs.iter_mut().for_each(expect_nothing);
    let (declare, companion) = match receiver {
        Some(_) => (parts.declare(None), Some(parts.companion(&caller, &open))),
        None => (parts.declare(Some(&open)), None),
    };
    let call = local("call");
    caller.body = quote!(let #call = #declare; #send);
    // A worker need not call the function, and a caller uses its inputs only to store them. Braces
    // of ours tell clippy that the function is generated, with no `allow` for a `forbid` to refuse.
    caller.brace = syn::token::Brace(Span::mixed_site().located_at(function.brace.span.join()));
    Ok(quote! {
        #[allow(dead_code)]
        #caller
        #companion
    })
}

/// A worker computes the durations once, before it has any call. The `delay` is the caller's.
fn check_durations(options: &Options, arguments: &[Argument]) -> Result<()> {
    let own = ["self", "Self"].map(|name| Ident::new(name, Span::call_site()));
    let names = || arguments.iter().map(|argument| &argument.name).chain(&own);
    let cure = "a worker computes the durations of a `durable` function once, as it starts, so they \
                cannot use `self`, `Self` or an argument; use a constant, or call a function";
    let mut times = options.timeout.iter().chain(options.retry.iter().flat_map(Retry::computed));
    let found =
        times.find(|time| time.is_computed() && names().any(|name| uses(quote!(#time), name)));
    found.map_or(Ok(()), |time| Err(Error::new_spanned(time, cure)))
}

/// A lint may now be raised in either of two functions, so neither can expect it.
fn expect_nothing(attr: &mut Attribute) {
    if let Meta::List(list) = &mut attr.meta
        && list.path.is_ident("expect")
    {
        list.path = Ident::new("allow", list.path.segments[0].ident.span()).into();
    }
}

struct Parts<'a> {
    name: &'a LitStr,
    function: &'a Function,
    options: &'a Options,
    arguments: Vec<Argument>,
    inputs: Inputs,
}

impl Parts<'_> {
    fn private(&self) -> TokenStream {
        self.options.root.private(Span::call_site())
    }

    /// An expression that lists the function, and begins a call of it.
    fn declare(&self, open: Option<&TokenStream>) -> TokenStream {
        let Self { name, options, .. } = self;
        let private = self.private();
        let site = site::items(&options.root, options.executor.as_ref(), &options.tunable());
        let stored = local("stored");
        let on_error = options.on_error.as_ref().map(|handler| quote!(#handler));
        let stored_options = [
            ("`delay`", options.delay.is_some()),
            ("`priority`", options.priority.is_some()),
            ("`unique`", options.unique.is_some()),
        ];
        // A method's options may name `Self`, so its companion gives them to the worker.
        let is_free = self.function.sig.receiver().is_none();
        let declaration = Declaration {
            is_async: self.function.sig.asyncness.is_some(),
            is_schedule: false,
            needs_database: stored_options.into_iter().find_map(|(name, has)| has.then_some(name)),
            timeout: options.timeout.as_ref().map(|time| quote!(#time)),
            retry: options.retry.as_ref().filter(|_| is_free).map(|it| it.expand(&options.root)),
            on_error: on_error.clone().filter(|_| is_free),
            open: open.map(|open| quote!(|#stored| { #open })),
        };
        let (items, on_error) = (declaration.items(&options.root, name), optional(on_error));
        quote!({
            #site
            #items
            #private::durable::Outgoing::new(&__ASYNC_EXEC_DURABLE, #on_error)
        })
    }

    /// Statements that store the arguments in `call`, and send it.
    fn send(&self) -> Result<TokenStream> {
        let call = local("call");
        let mut tokens = quote!(let mut #call = #call; let _ = &mut #call;);
        for name in &self.options.args {
            let (label, argument) = shown(name, &self.inputs)?;
            let allow = inputs::allow_underscore(name);
            tokens
                .extend(quote_spanned!(name.span()=> #allow #call.shown.add(#label, &#argument);));
        }
        for (index, argument @ Argument { label, cfg, .. }) in self.arguments.iter().enumerate() {
            let (parameter, allow) = self.inputs.parameter(index);
            let (codec, value) = (argument.codec(&self.options.root), argument.lent(parameter));
            tokens.extend(quote!(#cfg #allow #codec.write(#value, &mut #call, #label);));
        }
        // These come after the arguments are stored, so that they may use an argument up.
        let Options { priority, delay, unique, .. } = self.options;
        tokens.extend(priority.iter().map(|priority| quote!(#call.priority(#priority);)));
        tokens.extend(delay.iter().map(|delay| quote!(#call.delay(#delay);)));
        tokens.extend(unique.iter().map(|value| {
            let at = Span::mixed_site().located_at(value.span());
            quote_spanned!(at=> #call.unique(&(#value));)
        }));
        Ok(quote!(#tokens #call.send()))
    }

    /// Statements that read the arguments from `stored`, and evaluate to the work.
    fn open(&self, output: &Output) -> Result<TokenStream> {
        let Self { function, options, .. } = self;
        let (root, private) = (&options.root, self.private());
        let (stored, body, probe) = (local("stored"), local("body"), local("probe"));
        let mut tokens = TokenStream::new();
        for (index, argument @ Argument { label, cfg, .. }) in self.arguments.iter().enumerate() {
            let (codec, owner) = (argument.codec(root), inputs::owner(index));
            tokens.extend(quote!(#cfg let #owner = #codec.read(#stored, #label)?;));
        }
        for name in &options.args {
            let (label, _) = shown(name, &self.inputs)?;
            let index = self.arguments.iter().position(|argument| argument.name == *name);
            let mut owner = inputs::owner(index.unwrap_or_default());
            owner.set_span(owner.span().located_at(name.span()));
            tokens.extend(quote_spanned!(name.span()=> #stored.shown.add(#label, &#owner);));
        }
        let make_body = lend_body(function, root, &self.inputs, output);
        let classifier = site::classifier(root, &probe);
        let work = match &options.retry {
            Some(retry) => {
                let (retried, when) = (Ident::new("retried", retry.span), retry.condition());
                quote!(#private::durable::#retried(#body, #classifier, #when))
            }
            None => quote!(#private::durable::work(#body, #classifier)),
        };
        Ok(quote! {
            let _ = &#stored;
            #tokens
            #make_body
            let #probe = #private::probe::value_of(&#body);
            ::core::result::Result::Ok(#work)
        })
    }

    /// The function beside a method, from which a worker gets its body.
    fn companion(&self, method: &Function, open: &TokenStream) -> TokenStream {
        let Self { name, options, .. } = self;
        let (root, private) = (&options.root, self.private());
        let (vis, companion) = (&method.vis, method::companion(&method.sig.ident));
        let is_kept = |attr: &&Attribute| {
            ["cfg", "allow", "warn", "deny", "forbid"].iter().any(|name| is_named(attr, name))
        };
        let attrs = method.attrs.iter().filter(is_kept).map(|attr| &attr.meta);
        let retry = options.retry.iter().map(|retry| retry.expand(root));
        let on_error = options.on_error.iter();
        let (instance, stored) = (local("instance"), local("stored"));
        let bounds = &method.sig.generics.where_clause;
        let bounds = bounds.as_ref().filter(|_| method.sig.generics.params.is_empty());
        quote! {
            #[doc(hidden)]
            #[allow(dead_code, non_snake_case)]
            #(#[#attrs])*
            #vis fn #companion() -> #root::durable::Method<Self> #bounds {
                #private::durable::method::<Self>(#name, |#instance, #stored| { #open })
                    #(.__retry(#retry))*
                    #(.__on_error(#on_error))*
            }
        }
    }
}
