//! What the option lists of all attributes have in common.

use std::time::Duration;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream};
use syn::spanned::Spanned;
use syn::{Error, Expr, ExprLit, Lit, LitStr, Path, Result, Token};

/// Parses the `"name"` that may stand first.
pub fn leading_name(input: ParseStream, valid: &[&str]) -> Result<Option<LitStr>> {
    let ahead = input.fork();
    if let Ok(word) = ahead.parse::<Ident>()
        && (ahead.is_empty() || ahead.peek(Token![,]))
        && valid.iter().all(|valid| word != valid)
    {
        let text = format!("{}. An executor's name goes in quotes", unknown(&word, valid));
        return Err(Error::new(word.span(), text));
    }
    if !input.peek(syn::Lit) {
        return Ok(None);
    }
    let name = string(input, "an executor's name", "\"mail\"")?;
    if !input.is_empty() {
        input.parse::<Token![,]>()?;
    }
    Ok(Some(name))
}

/// Calls `parse` with the name of each option in a list. It must consume that option's value.
pub fn each(
    input: ParseStream,
    valid: &[&str],
    mut parse: impl FnMut(&Ident, ParseStream) -> Result<()>,
) -> Result<()> {
    let listed = listed(valid);
    let mut seen = Vec::new();
    while !input.is_empty() {
        let expected =
            |error: Error| Error::new(error.span(), format!("expected an option; {listed}"));
        let name = input.call(Ident::parse_any).map_err(expected)?;
        if !valid.iter().any(|valid| name == valid) {
            return Err(Error::new(name.span(), unknown(&name, valid)));
        }
        if seen.contains(&name) {
            let text = format!("the option `{name}` is repeated; keep one. Once each, {listed}");
            return Err(Error::new(name.span(), text));
        }
        parse(&name, input)?;
        seen.push(name);
        if !input.is_empty() {
            input.parse::<Token![,]>()?;
        }
    }
    Ok(())
}

fn listed(valid: &[&str]) -> String {
    format!("the options are `{}`", valid.join("`, `"))
}

fn unknown(name: &Ident, valid: &[&str]) -> String {
    format!("unknown option `{name}`; {}", listed(valid))
}

fn equals(name: &Ident, input: ParseStream) -> Result<()> {
    let missing =
        |_| Error::new(name.span(), format!("`{name}` needs a value: write `{name} = …`"));
    input.parse::<Token![=]>().map(drop).map_err(missing)
}

/// Parses `= value`.
pub fn value<T: Parse>(name: &Ident, input: ParseStream) -> Result<T> {
    equals(name, input)?;
    input.parse()
}

pub fn string(input: ParseStream, what: &str, example: &str) -> Result<LitStr> {
    let wrong =
        |error: Error| Error::new(error.span(), format!("{what} is a string, such as {example}"));
    input.parse().map_err(wrong)
}

/// Parses `= "text"`.
pub fn string_value(name: &Ident, input: ParseStream, example: &str) -> Result<LitStr> {
    equals(name, input)?;
    string(input, &format!("`{name}`"), example)
}

/// Parses `= path`.
pub fn function(name: &Ident, input: ParseStream) -> Result<syn::ExprPath> {
    equals(name, input)?;
    let cure = format!("`{name}` is the path of a function, with no quotes");
    input.parse().map_err(|error| Error::new(error.span(), cure))
}

/// Parses `= n`. A constant that is no literal is the compiler's to check.
pub fn count(name: &Ident, input: ParseStream) -> Result<Expr> {
    match value(name, input)? {
        Expr::Lit(ExprLit { lit, .. }) if !matches!(&lit, Lit::Int(n) if n.base10_digits() != "0") => {
            Err(Error::new(lit.span(), format!("`{name}` is a whole number, at least 1")))
        }
        count => Ok(count),
    }
}

/// For a value that goes into a `static`, where there is no `Self`.
pub fn outside_impl(value: Expr) -> Result<Expr> {
    match &value {
        Expr::Path(path) if path.path.segments[0].ident == "Self" => {
            let cure = "this is read outside the impl; write the type's name in place of `Self`";
            Err(Error::new_spanned(path, cure))
        }
        _ => Ok(value),
    }
}

/// Parses `(…)`.
pub fn list<T>(
    name: &Ident,
    input: ParseStream,
    parse: impl FnOnce(ParseStream) -> Result<T>,
) -> Result<T> {
    if !input.peek(syn::token::Paren) {
        return Err(Error::new(name.span(), format!("`{name}` takes a list: write `{name}(…)`")));
    }
    let content;
    syn::parenthesized!(content in input);
    parse(&content)
}

/// A duration: a string, or an expression of the type `Duration`.
#[derive(Clone)]
pub struct Time {
    /// The value of a string.
    pub literal: Option<Duration>,
    expr: TokenStream,
    pub span: Span,
}

impl Time {
    /// Parses `= "1m 30s"` or `= expr`.
    pub fn parse(name: &Ident, input: ParseStream) -> Result<Self> {
        const EXAMPLE: &str = "\"250ms\" or \"1m 30s\"";
        let expr: Expr = value(name, input)?;
        let mut inner = &expr;
        while let Expr::Group(group) = inner {
            inner = &group.expr;
        }
        match inner {
            Expr::Lit(ExprLit { lit: Lit::Str(text), .. }) => {
                match humantime::parse_duration(&text.value()) {
                    Ok(value) => {
                        Ok(Self { literal: Some(value), expr: duration(value), span: text.span() })
                    }
                    Err(cause) => {
                        let message =
                            format!("`{name}` is not a duration: {cause}. Write it as {EXAMPLE}");
                        Err(Error::new(text.span(), message))
                    }
                }
            }
            Expr::Lit(other) => {
                let message = format!("`{name}` is a string, such as {EXAMPLE}, or a `Duration`");
                Err(Error::new_spanned(other, message))
            }
            _ => Ok(Self { literal: None, expr: expr.to_token_stream(), span: expr.span() }),
        }
    }

    pub fn parse_nonzero(name: &Ident, input: ParseStream) -> Result<Self> {
        let time = Self::parse(name, input)?;
        if time.literal == Some(Duration::ZERO) {
            return Err(Error::new(time.span, format!("`{name}` cannot be zero; make it longer")));
        }
        Ok(time)
    }

    pub fn is_computed(&self) -> bool {
        self.literal.is_none()
    }
}

impl ToTokens for Time {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        self.expr.to_tokens(tokens);
    }
}

pub fn optional(value: Option<impl ToTokens>) -> TokenStream {
    match value {
        Some(value) => quote!(::core::option::Option::Some(#value)),
        None => quote!(::core::option::Option::None),
    }
}

pub fn duration(value: Duration) -> TokenStream {
    let (seconds, nanos) = (value.as_secs(), value.subsec_nanos());
    quote!(::core::time::Duration::new(#seconds, #nanos))
}

/// The path of the `async_exec` crate: the option `crate`.
#[derive(Clone, Default)]
pub struct Root(pub Option<Path>);

impl Root {
    /// The hidden module that generated code calls, with the compiler's errors pointed at `span`.
    pub fn private(&self, span: Span) -> TokenStream {
        match &self.0 {
            Some(root) => located(quote!(#root::__private), span),
            None => located(quote_spanned!(Span::mixed_site()=> ::async_exec::__private), span),
        }
    }
}

/// The same path, but errors and locations point at `span`.
pub fn located(path: TokenStream, span: Span) -> TokenStream {
    let relocate = |mut token: proc_macro2::TokenTree| {
        token.set_span(token.span().located_at(span));
        token
    };
    path.into_iter().map(relocate).collect()
}

impl ToTokens for Root {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        tokens.extend(self.0.as_ref().map_or(quote!(::async_exec), ToTokens::to_token_stream));
    }
}
