//! `#[async_exec]`: `options`, `output` and `inputs` read and check a function, and `expand`
//! rewrites it.

mod bare;
mod block;
mod checks;
mod durable;
mod enclosing;
mod expand;
mod inputs;
mod instrument;
mod options;
mod output;
mod rename;
mod retry;
mod types;

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{Error, ItemImpl, Result};

use crate::item::{self, Function};
use inputs::Inputs;
use options::Options;
use output::Output;

pub fn expand(options: TokenStream, item: TokenStream) -> TokenStream {
    if block::is_impl(&item) {
        return match syn::parse2::<ItemImpl>(item.clone()) {
            Ok(block) => block::expand(&options, block),
            // The compiler has a better error for it.
            Err(_) => item,
        };
    }
    let expected = "`#[async_exec]` goes on a function, a method or an impl block";
    match Function::parse_item(item.clone(), expected) {
        Ok(function) => expand_or_stand_in(&options, function),
        Err(error) => item::unchanged(&error, &item),
    }
}

fn expand_or_stand_in(tokens: &TokenStream, mut function: Function) -> TokenStream {
    instrument::restore_return_type(&mut function);
    let (options, parsed) = Options::parse_leniently(tokens.clone());
    let expanded = parsed.and_then(|()| expand_function(tokens, &options, &function));
    expanded.unwrap_or_else(|error| stand_in(&error, &options, function))
}

fn expand_function(
    tokens: &TokenStream,
    options: &Options,
    function: &Function,
) -> Result<TokenStream> {
    if options.skip.is_some() {
        return Ok(function.to_token_stream());
    }
    function.check_qualifiers("async_exec")?;
    function
        .check_not_also("async_exec", "`#[async_exec]` is repeated; give all options in one")?;
    let cure = "`#[scheduled]` submits the function itself; remove `#[async_exec]` above it";
    function.check_not_also("scheduled", cure)?;
    let output = Output::read(&function.sig, options)?;
    output.check_options(options)?;
    if let Some(reordered) = instrument::put_first(tokens, options, function, &output) {
        return Ok(reordered);
    }
    if let Some(name) = &options.durable_name {
        return durable::expand(name, function, options, &output);
    }
    let mut inputs = Inputs::read(&function.sig, options)?;
    inputs.hide_unused_names(options, &function.attrs);
    expand::function(function, options, &inputs, &output)
}

/// The error, and a function with the signature that callers expect. The user's body would not fit
/// that signature, so it is left out.
fn stand_in(error: &Error, options: &Options, mut function: Function) -> TokenStream {
    if let Ok(output) = Output::read(&function.sig, options) {
        output.rewrite(&mut function.sig, &options.root);
        function.body = output.unreachable();
    } else {
        if options.durable.is_some() {
            Output::rewrite_as_durable(&mut function.sig, &options.root);
        }
        function.body = quote!(loop {});
    }
    function
        .attrs
        .retain(|attr| !item::is_named(attr, "async_exec") && !item::is_named(attr, "scheduled"));
    let error = error.to_compile_error();
    quote!(#error #[allow(unused, refining_impl_trait)] #function)
}
