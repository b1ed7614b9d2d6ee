//! The static that stands for one annotated function.

use std::time::Duration;

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::parse::ParseStream;
use syn::{Error, Expr, ExprLit, Ident, Lit, Result};

use crate::options::{self, Root, optional};

/// What settings can change of a function.
pub struct Tunable {
    /// As a settings file writes them.
    pub keys: Vec<&'static str>,
    /// An expression of the runtime's type `Limits`.
    pub limits: Option<TokenStream>,
    /// The `delay` and the `timeout`, unless they are computed.
    pub literals: [Option<Duration>; 2],
    /// A durable function's `timeout` counts only from the start of its body.
    pub timeout_includes_delay: bool,
}

/// Parses the value of `executor`: a string, or the path of a `const &str`.
pub fn executor(name: &Ident, input: ParseStream) -> Result<TokenStream> {
    match options::outside_impl(options::value(name, input)?)? {
        value @ (Expr::Path(_) | Expr::Group(_) | Expr::Lit(ExprLit { lit: Lit::Str(_), .. })) => {
            Ok(value.into_token_stream())
        }
        other => {
            Err(Error::new_spanned(other, "`executor` is a string or the path of a `const &str`"))
        }
    }
}

/// A pair: a closure of no size that gives the `&'static Site`, and the value of the statements
/// `beside`, which see the site. The items are in a block of their own, where the user's body cannot
/// see them.
pub fn expand(
    root: &Root,
    executor: Option<&TokenStream>,
    tunable: &Tunable,
    beside: Option<TokenStream>,
) -> TokenStream {
    let items = items(root, executor, tunable);
    quote!({ #items (|| &__ASYNC_EXEC_SITE, { #beside }) })
}

/// Declares `__ASYNC_EXEC_SITE`, which takes its name from the function around these items.
pub fn items(root: &Root, executor: Option<&TokenStream>, tunable: &Tunable) -> TokenStream {
    let private = root.private(Span::call_site());
    let executor = executor.map_or(quote!(""), Clone::clone);
    let (keys, limits) = (&tunable.keys, optional(tunable.limits.as_ref()));
    let literals = tunable.literals.map(|literal| optional(literal.map(options::duration)));
    let after_delay = (!tunable.timeout_includes_delay).then(|| quote!(.timeout_after_delay()));
    let tunable = optional((!keys.is_empty()).then(|| quote!({
        static __ASYNC_EXEC_TUNABLE: #private::Tunable = #private::Tunable::new(&[#(#keys),*], #limits, [#(#literals),*]) #after_delay;
        &__ASYNC_EXEC_TUNABLE
    })));
    quote! {
        struct __AsyncExecHere;
        static __ASYNC_EXEC_SITE: #private::Site = #private::Site::new::<__AsyncExecHere>(#executor, #tunable);
        #private::inventory::submit!(#private::Listed(&__ASYNC_EXEC_SITE));
    }
}

/// An expression that picks the classifier for the value that `probe` stands for.
pub fn classifier(root: &Root, probe: &Ident) -> TokenStream {
    let private = root.private(Span::call_site());
    quote!({
        use #private::probe::*;
        (&&&&#probe).__classifier()
    })
}
