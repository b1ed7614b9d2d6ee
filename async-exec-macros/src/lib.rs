//! The attributes of `async-exec`, which documents them. Depend on that crate instead.
//!
//! Each attribute parses, validates, and generates thin code that calls the runtime. After a
//! mistake it still emits a usable item, so that one mistake gives one error.

mod async_exec;
mod durable;
mod executor;
mod item;
mod method;
mod options;
mod scheduled;
mod site;

use proc_macro::TokenStream;

#[proc_macro_attribute]
pub fn async_exec(options: TokenStream, item: TokenStream) -> TokenStream {
    async_exec::expand(options.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn executor(options: TokenStream, item: TokenStream) -> TokenStream {
    executor::expand(options.into(), item.into()).into()
}

#[proc_macro_attribute]
pub fn scheduled(options: TokenStream, item: TokenStream) -> TokenStream {
    scheduled::expand(options.into(), item.into()).into()
}

#[proc_macro]
pub fn method(path: TokenStream) -> TokenStream {
    method::expand(path.into()).into()
}
