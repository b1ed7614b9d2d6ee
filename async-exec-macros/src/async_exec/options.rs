//! The options of `#[async_exec]`.

use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::{Error, Expr, ExprPath, LitStr, Result, Token};

use super::retry::Retry;
use crate::options::{self, Root, Time};
use crate::site;

const VALID: &[&str] = &[
    "executor",
    "detach",
    "on_error",
    "args",
    "priority",
    "key",
    "limit",
    "rate",
    "per",
    "max_waiting",
    "delay",
    "timeout",
    "retry",
    "fallback",
    "span",
    "durable",
    "unique",
    "skip",
    "crate",
];

#[derive(Default)]
pub struct Options {
    pub executor: Option<TokenStream>,
    pub detach: Option<Span>,
    pub on_error: Option<ExprPath>,
    pub args: Punctuated<Ident, Token![,]>,
    pub priority: Option<Expr>,
    pub key: Option<Expr>,
    pub limit: Option<Expr>,
    pub rate: Option<Expr>,
    pub per: Option<Expr>,
    pub max_waiting: Option<Expr>,
    pub delay: Option<Time>,
    pub timeout: Option<Time>,
    pub retry: Option<Retry>,
    pub fallback: Option<Expr>,
    /// The variant of `SpanMode`.
    pub span: Option<Ident>,
    pub durable: Option<Span>,
    pub durable_name: Option<LitStr>,
    pub unique: Option<Expr>,
    pub skip: Option<Span>,
    pub root: Root,
}

impl Options {
    /// Gives the options that came before any mistake too, for the function that stands in.
    pub fn parse_leniently(tokens: TokenStream) -> (Self, Result<()>) {
        let mut this = Self::default();
        let parsed = (|input: ParseStream| this.parse(input)).parse2(tokens.clone());
        let find = |name: &str| {
            let is_it = |token: &_| matches!(token, TokenTree::Ident(ident) if ident == name);
            tokens.clone().into_iter().find(is_it).map(|token| token.span())
        };
        if parsed.is_err() {
            (this.detach, this.durable) = (find("detach"), find("durable"));
        }
        (this, parsed)
    }

    /// Whether an option's value may use this argument.
    pub fn mentions(&self, argument: &Ident) -> bool {
        let Self { args, priority, key, per, fallback, unique, .. } = self;
        let times = self.computed();
        uses(quote!(#args, #priority, #key, #per, #fallback, #unique, #(#times),*), argument)
    }

    /// The durations that are no literals.
    pub fn computed(&self) -> impl Iterator<Item = &Time> {
        let own = self.delay.iter().chain(&self.timeout).filter(|time| time.is_computed());
        own.chain(self.retry.iter().flat_map(Retry::computed))
    }

    pub fn tunable(&self) -> site::Tunable {
        let declared = [
            ("priority", self.priority.is_some()),
            ("limit", self.limit.is_some()),
            ("rate", self.rate.is_some()),
            ("max-waiting", self.max_waiting.is_some()),
            ("delay", self.delay.is_some()),
            ("timeout", self.timeout.is_some()),
            ("retry", self.retry.is_some()),
            ("retry.timeout", self.retry.as_ref().is_some_and(|retry| retry.timeout.is_some())),
        ];
        let keys = declared.into_iter().filter_map(|(key, has)| has.then_some(key)).collect();
        // A bad constant is reported at the call that takes it.
        let limits =
            [("limit", &self.limit), ("rate", &self.rate), ("max_waiting", &self.max_waiting)];
        let calls = limits.into_iter().filter_map(|(name, value)| {
            let (value, name) =
                value.as_ref().map(|value| (value, Ident::new(name, value.span())))?;
            Some(quote!(.#name(#value)))
        });
        let (calls, private) =
            (TokenStream::from_iter(calls), self.root.private(Span::call_site()));
        site::Tunable {
            keys,
            timeout_includes_delay: self.durable.is_none(),
            literals: [&self.delay, &self.timeout].map(|time| time.as_ref()?.literal),
            limits: (!calls.is_empty()).then(|| quote!(#private::Limits::NONE #calls)),
        }
    }

    fn parse(&mut self, input: ParseStream) -> Result<()> {
        self.executor = options::leading_name(input, VALID)?.map(ToTokens::into_token_stream);
        let mut count = usize::from(self.executor.is_some());
        let mut in_process_only = None;
        options::each(input, VALID, |name, input| {
            in_process_only = in_process_only.take().or_else(|| refusal_if_durable(name));
            count += usize::from(name != "crate");
            self.parse_one(name, input)
        })?;
        if let (Some(skip), 2..) = (self.skip, count) {
            return Err(Error::new(
                skip,
                "`skip` leaves the method alone; remove the other options",
            ));
        }
        if let (Some(_), Some(refusal)) = (self.durable, in_process_only) {
            return Err(refusal);
        }
        if let (None, Some(unique)) = (self.durable, &self.unique) {
            let cure = "`unique` compares stored calls; add `durable = \"name\"`, or remove it";
            return Err(Error::new_spanned(unique, cure));
        }
        let modifiers = [("per", &self.per), ("max_waiting", &self.max_waiting)];
        if let (None, None) = (&self.limit, &self.rate)
            && let Some((name, Some(value))) = modifiers.iter().find(|(_, value)| value.is_some())
        {
            let cure = format!("`{name}` goes with `limit` or `rate`; add one, or remove it");
            return Err(Error::new_spanned(value, cure));
        }
        if let (Some(delay), Some(timeout), None) = (&self.delay, &self.timeout, self.durable)
            && timeout.literal.zip(delay.literal).is_some_and(|(timeout, delay)| timeout <= delay)
        {
            let cure = "`timeout` counts from the call, so the body would never start; make it \
                        longer than `delay`";
            return Err(Error::new(timeout.span, cure));
        }
        Ok(())
    }

    fn parse_one(&mut self, name: &Ident, input: ParseStream) -> Result<()> {
        match &*name.to_string() {
            "executor" if self.executor.is_some() => {
                return Err(Error::new(name.span(), "the executor is named twice; keep one"));
            }
            "executor" => self.executor = Some(site::executor(name, input)?),
            "detach" => self.detach = Some(name.span()),
            "on_error" => self.on_error = Some(options::function(name, input)?),
            "args" => {
                let names = |list: ParseStream| list.parse_terminated(Ident::parse_any, Token![,]);
                self.args = options::list(name, input, names)?;
            }
            "priority" => self.priority = Some(options::value(name, input)?),
            "key" => self.key = Some(options::value(name, input)?),
            "limit" => self.limit = Some(options::outside_impl(options::count(name, input)?)?),
            "rate" => self.rate = Some(options::outside_impl(rate(name, input)?)?),
            "per" => self.per = Some(options::value(name, input)?),
            "max_waiting" => {
                self.max_waiting = Some(options::outside_impl(options::value(name, input)?)?)
            }
            "delay" => self.delay = Some(Time::parse(name, input)?),
            "timeout" => self.timeout = Some(Time::parse_nonzero(name, input)?),
            "retry" => {
                self.retry = Some(options::list(name, input, |list| Retry::parse(name, list))?)
            }
            "fallback" => self.fallback = Some(options::value(name, input)?),
            "span" => self.span = Some(span_mode(name, input)?),
            "durable" => {
                self.durable = Some(name.span());
                self.durable_name = Some(options::string_value(name, input, "\"send-receipt\"")?);
            }
            "unique" => self.unique = Some(options::value(name, input)?),
            "skip" => self.skip = Some(name.span()),
            _ => self.root = Root(Some(options::value(name, input)?)),
        }
        Ok(())
    }
}

/// A string, or a constant. The runtime reads either at compile time.
fn rate(name: &Ident, input: ParseStream) -> Result<Expr> {
    match options::value(name, input)? {
        Expr::Lit(number) if !matches!(number.lit, syn::Lit::Str(_)) => {
            Err(Error::new_spanned(number, "`rate` is a string, such as \"100/s\" or \"10/m\""))
        }
        rate => Ok(rate),
    }
}

fn span_mode(name: &Ident, input: ParseStream) -> Result<Ident> {
    const MODES: [(&str, &str); 4] =
        [("caller", "Caller"), ("child", "Child"), ("linked", "Linked"), ("none", "None")];
    let wrong = |span| {
        Error::new(span, "`span` is `caller`, `child`, `linked` or `none`, as in `span = child`")
    };
    let word: Ident = options::value(name, input).map_err(|error| wrong(error.span()))?;
    let mode = MODES.iter().find(|(written, _)| word == written);
    mode.map(|(_, variant)| Ident::new(variant, word.span())).ok_or_else(|| wrong(word.span()))
}

/// Whether these tokens may use the variable.
pub fn uses(tokens: TokenStream, name: &Ident) -> bool {
    let is_dot =
        |token: &TokenTree| matches!(token, TokenTree::Punct(punct) if punct.as_char() == '.');
    let mut follows_dot = false;
    tokens.into_iter().any(|token| {
        match (std::mem::replace(&mut follows_dot, is_dot(&token)), token) {
            (is_field, TokenTree::Ident(ident)) => !is_field && ident == *name,
            (_, TokenTree::Group(group)) => uses(group.stream(), name),
            (_, TokenTree::Literal(text)) => text.to_string().contains(&format!("{{{name}")),
            (_, TokenTree::Punct(_)) => false,
        }
    })
}

fn refusal_if_durable(option: &Ident) -> Option<Error> {
    let why = match &*option.to_string() {
        "detach" => "the call returns a handle for the broker's confirm, which may be dropped",
        "key" => "workers in different processes cannot take turns",
        "limit" => "it would not hold across workers; size the executor instead",
        "rate" | "per" | "max_waiting" => "it would not hold across workers",
        "fallback" => "the caller gets a handle, which gives every failure as a value",
        "span" => "the body runs in a worker, which does not have the caller's span",
        _ => return None,
    };
    Some(Error::new(option.span(), format!("remove `{option}` from a `durable` function: {why}")))
}
