//! The option `retry(…)`.

use std::time::Duration;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::parse::ParseStream;
use syn::{Error, Expr, ExprPath, Lit, Result};

use crate::options::{self, Root, Time, duration, optional};
use crate::site;

const VALID: &[&str] = &["attempts", "delay", "multiplier", "max_delay", "timeout", "when"];

pub struct Retry {
    pub span: Span,
    attempts: Expr,
    delay: Option<Time>,
    multiplier: f64,
    max_delay: Option<Time>,
    pub timeout: Option<Time>,
    when: Option<ExprPath>,
}

impl Retry {
    pub fn parse(retry: &Ident, input: ParseStream) -> Result<Self> {
        let (mut attempts, mut delay, mut max_delay, mut when) = (None, None, None, None);
        let (mut multiplier, mut timeout) = (None, None);
        options::each(input, VALID, |name, input| {
            match &*name.to_string() {
                "attempts" => attempts = Some(options::count(name, input)?),
                "delay" => delay = Some(Time::parse(name, input)?),
                "multiplier" => multiplier = Some(check_multiplier(&options::value(name, input)?)?),
                "max_delay" => max_delay = Some(Time::parse(name, input)?),
                "timeout" => timeout = Some(Time::parse_nonzero(name, input)?),
                _ => when = Some(options::function(name, input)?),
            }
            Ok(())
        })?;
        let missing = || Error::new(retry.span(), "`retry` needs `attempts = n`: the runs in all");
        let attempts = attempts.ok_or_else(missing)?;
        let growth =
            multiplier.map(|(_, span)| span).or(max_delay.as_ref().map(|time: &Time| time.span));
        match (&delay, &max_delay, growth) {
            (None, _, Some(span)) => Err(Error::new(
                span,
                "`multiplier` and `max_delay` need a first wait; add `delay = \"…\"`",
            )),
            (Some(Time { literal: Some(first), .. }), Some(max), _)
                if max.literal.is_some_and(|max| max < *first) =>
            {
                Err(Error::new(max.span, "`max_delay` is shorter than `delay`; make it longer"))
            }
            _ => Ok(Self {
                span: retry.span(),
                attempts,
                delay,
                multiplier: multiplier.map_or(1.0, |(value, _)| value),
                max_delay,
                timeout,
                when,
            }),
        }
    }

    /// A closure that tells whether an error is worth another attempt.
    pub fn condition(&self) -> TokenStream {
        self.when.as_ref().map_or(quote!(|_| true), |when| quote!(|error| #when(error)))
    }

    /// A closure that gives the cause of a failed attempt, for the log.
    pub fn cause(&self, root: &Root) -> TokenStream {
        let (private, probe) =
            (root.private(Span::call_site()), Ident::new("probe", Span::mixed_site()));
        let (value, classifier) =
            (Ident::new("value", Span::mixed_site()), site::classifier(root, &probe));
        quote_spanned!(Span::mixed_site().located_at(self.span)=> |#value| {
            let #probe = #private::probe::type_of(&#value);
            #private::Retry::cause(#classifier, #value)
        })
    }

    /// Its durations that are no literals.
    pub fn computed(&self) -> impl Iterator<Item = &Time> {
        [&self.delay, &self.max_delay, &self.timeout]
            .into_iter()
            .flatten()
            .filter(|time| time.is_computed())
    }

    /// An expression of the runtime's type `Retry`.
    pub fn expand(&self, root: &Root) -> TokenStream {
        let Self { attempts, multiplier, .. } = self;
        let or = |time: &Option<Time>, default| {
            time.as_ref().map_or(duration(default), Time::to_token_stream)
        };
        let (delay, max_delay) =
            (or(&self.delay, Duration::ZERO), or(&self.max_delay, Duration::MAX));
        let timeout = optional(self.timeout.as_ref());
        let private = root.private(Span::call_site());
        quote!(#private::Retry {
            attempts: #attempts,
            delay: #delay,
            multiplier: #multiplier,
            max_delay: #max_delay,
            timeout: #timeout,
        })
    }
}

fn check_multiplier(multiplier: &Lit) -> Result<(f64, Span)> {
    let value = match multiplier {
        Lit::Int(number) => number.base10_parse()?,
        Lit::Float(number) => number.base10_parse()?,
        _ => f64::NAN,
    };
    if !(1.0..f64::INFINITY).contains(&value) {
        return Err(Error::new(multiplier.span(), "`multiplier` is a number, at least 1"));
    }
    Ok((value, multiplier.span()))
}
