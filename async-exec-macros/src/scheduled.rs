//! `#[scheduled]`. The function stays as it is, and can still be called.
//!
//! ```text
//! #[scheduled(fixed_rate = "1s")]      fn beat() {
//! fn beat() { body }              =>       submit!(Scheduled { …, tick: || beat() });
//!                                          body
//!                                      }
//! ```

use std::time::Duration;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::parse::{Parse, ParseStream};
use syn::spanned::Spanned;
use syn::{Error, LitStr, Result, ReturnType};

use crate::durable::{self, Declaration};
use crate::item::{self, Function};
use crate::options::{self, Root, Time, duration};
use crate::site;

const VALID: &[&str] =
    &["fixed_rate", "fixed_delay", "cron", "zone", "initial_delay", "executor", "durable", "crate"];

enum Timing {
    FixedRate(Time),
    FixedDelay(Time),
    Cron(LitStr),
}

#[derive(Default)]
struct Options {
    timing: Option<Timing>,
    zone: Option<LitStr>,
    initial_delay: Option<Time>,
    executor: Option<TokenStream>,
    /// Where the option stands, and its value.
    durable: Option<(Span, LitStr)>,
    root: Root,
}

impl Parse for Options {
    fn parse(input: ParseStream) -> Result<Self> {
        let mut this = Self::default();
        options::each(input, VALID, |name, input| {
            match &*name.to_string() {
                "zone" => this.zone = Some(options::string_value(name, input, "\"Europe/Paris\"")?),
                "initial_delay" => this.initial_delay = Some(Time::parse(name, input)?),
                "executor" => this.executor = Some(site::executor(name, input)?),
                "durable" => {
                    let value = options::string_value(name, input, "\"nightly-report\"")?;
                    durable::check_name(&value)?;
                    this.durable = Some((name.span(), value));
                }
                "crate" => this.root = Root(Some(options::value(name, input)?)),
                _ if this.timing.is_some() => {
                    let cure = "keep only one of `fixed_rate`, `fixed_delay` and `cron`";
                    return Err(Error::new(name.span(), cure));
                }
                "fixed_rate" => {
                    this.timing = Some(Timing::FixedRate(Time::parse_nonzero(name, input)?))
                }
                "fixed_delay" => {
                    this.timing = Some(Timing::FixedDelay(Time::parse_nonzero(name, input)?))
                }
                _ => this.timing = Some(Timing::Cron(cron(name, input)?)),
            }
            Ok(())
        })?;
        Ok(this)
    }
}

/// Checks what needs no cron parser. `start()` checks the rest.
fn cron(name: &Ident, input: ParseStream) -> Result<LitStr> {
    let expression = options::string_value(name, input, "\"0 30 2 * * *\"")?;
    let text = expression.value();
    if text != "-" && !text.trim_start().starts_with('@') && text.split_whitespace().count() != 6 {
        let cure = "`cron` has six fields: second, minute, hour, day of month, month, day of week";
        return Err(Error::new(expression.span(), cure));
    }
    if !cfg!(feature = "cron") {
        return Err(Error::new(name.span(), "`cron` needs the feature `cron` of `async-exec`"));
    }
    Ok(expression)
}

impl Options {
    fn tunable(&self) -> site::Tunable {
        let mut keys = match self.timing {
            Some(Timing::FixedRate(_)) => vec!["fixed-rate"],
            Some(Timing::FixedDelay(_)) => vec!["fixed-delay"],
            Some(Timing::Cron(_)) | None => vec!["cron", "zone"],
        };
        keys.extend(self.initial_delay.as_ref().map(|_| "initial-delay"));
        site::Tunable { keys, limits: None, literals: [None; 2], timeout_includes_delay: true }
    }

    fn timing(&self) -> Result<TokenStream> {
        match (&self.timing, &self.zone) {
            (Some(Timing::Cron(expression)), Some(zone)) => {
                Ok(quote!(Cron(#expression, ::core::option::Option::Some(#zone))))
            }
            (Some(Timing::Cron(expression)), None) => {
                Ok(quote!(Cron(#expression, ::core::option::Option::None)))
            }
            (Some(_), Some(zone)) => {
                Err(Error::new(zone.span(), "`zone` goes only with `cron`; remove it"))
            }
            (Some(Timing::FixedRate(time)), None) => Ok(quote!(FixedRate(|| #time))),
            (Some(Timing::FixedDelay(time)), None) => Ok(quote!(FixedDelay(|| #time))),
            (None, _) => {
                let cure = "say when it runs, with `fixed_rate`, `fixed_delay` or `cron`";
                Err(Error::new(Span::call_site(), cure))
            }
        }
    }
}

pub fn expand(options: TokenStream, item: TokenStream) -> TokenStream {
    try_expand(options, item.clone()).unwrap_or_else(|error| item::unchanged(&error, &item))
}

fn try_expand(options: TokenStream, item: TokenStream) -> Result<TokenStream> {
    let options: Options = syn::parse2(options)?;
    let timing = options.timing()?;
    let mut function = Function::parse_item(item, "`#[scheduled]` goes on a free function")?;
    validate(&function)?;

    let Options { root, executor, initial_delay, .. } = &options;
    let private = root.private(Span::call_site());
    let name = &function.sig.ident;
    let value = match &function.sig.output {
        ReturnType::Default => quote!(()),
        ReturnType::Type(_, output) => {
            let private = root.private(output.span());
            quote_spanned!(output.span()=> <#output as #private::checks::Detached>::Value)
        }
    };
    let (lend, body) = match function.sig.asyncness {
        Some(_) => {
            (quote!(lend_polled), quote!(|| async { let __value: #value = #name().await; __value }))
        }
        None => (quote!(lend_blocking), quote!(|| -> #value { #name() })),
    };
    let probe = Ident::new("probe", Span::mixed_site());
    let (site, classifier) =
        (site::items(root, executor.as_ref(), &options.tunable()), site::classifier(root, &probe));
    let initial_delay =
        initial_delay.as_ref().map_or(duration(Duration::ZERO), |time| quote!(#time));
    let make_body = quote! {
        let mut __slot = ::core::option::Option::Some(#body);
        let __body = #private::#lend(&mut __slot);
        let #probe = #private::probe::value_of(&__body);
    };
    let (declaration, tick) = match &options.durable {
        None => {
            let job = quote!(#private::Scheduled::job(__site, __run, __body, #classifier));
            (None, quote!(Run(|__site, __run| { #make_body #job })))
        }
        Some((option, name)) => {
            durable::check_feature(*option)?;
            let work = quote!(#private::durable::work(__body, #classifier));
            let declaration = Declaration {
                is_async: function.sig.asyncness.is_some(),
                is_schedule: true,
                needs_database: Some("a durable schedule"),
                open: Some(quote!(|_| { #make_body ::core::result::Result::Ok(#work) })),
                ..Declaration::default()
            };
            (Some(declaration.items(root, name)), quote!(Store(#name)))
        }
    };
    let own = &function.body;
    // In the body, so that the site can tell the function's path, and outside `submit!`, whose own
    // items would be part of that path.
    function.body = quote! {
        {
            #site
            #declaration
            #private::inventory::submit!(#private::Scheduled {
                site: &__ASYNC_EXEC_SITE,
                timing: #private::Timing::#timing,
                initial_delay: || #initial_delay,
                tick: #private::Tick::#tick,
            });
        };
        #own
    };
    Ok(quote!(#function))
}

fn validate(function: &Function) -> Result<()> {
    let sig = &function.sig;
    function.check_qualifiers("scheduled")?;
    let cure = "`#[scheduled]` submits the function itself; remove `#[async_exec]`, and give \
                `#[scheduled]` the option `executor = …`";
    function.check_not_also("async_exec", cure)?;
    if !sig.inputs.is_empty() {
        let cure = "a `#[scheduled]` function takes no arguments, because the library calls it; \
                    to capture values, use `schedule_at_fixed_rate` on an executor";
        return Err(Error::new_spanned(&sig.inputs, cure));
    }
    if !sig.generics.params.is_empty() {
        let cure = "a `#[scheduled]` function cannot be generic; name the types inside it";
        return Err(Error::new_spanned(&sig.generics, cure));
    }
    Ok(())
}
