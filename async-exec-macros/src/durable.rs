//! What the option `durable` is in both attributes: a name, and a static that workers find.

use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::{Error, LitStr, Result};

use crate::options::{Root, optional};

/// With the longest prefix, a queue's name stays under AMQP's 255 bytes.
const MAX_NAME: usize = 200;

pub fn check_name(name: &LitStr) -> Result<()> {
    let text = name.value();
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_.:".contains(c);
    if text.is_empty() || text.len() > MAX_NAME || !text.chars().all(is_allowed) {
        let cure = format!(
            "this name becomes part of a queue's; use 1 to {MAX_NAME} ASCII letters, digits, `-`, \
             `_`, `.` or `:`"
        );
        return Err(Error::new(name.span(), cure));
    }
    Ok(())
}

/// `option` is where the word `durable` stands.
pub fn check_feature(option: Span) -> Result<()> {
    let cure = "`durable` needs the feature `rabbitmq` of `async-exec`, or `sqlite` or `postgres`";
    if cfg!(feature = "durable") { Ok(()) } else { Err(Error::new(option, cure)) }
}

/// The fields of the library's type `Durable`, as expressions.
#[derive(Default)]
pub struct Declaration {
    pub is_async: bool,
    pub is_schedule: bool,
    pub needs_database: Option<&'static str>,
    pub timeout: Option<TokenStream>,
    pub retry: Option<TokenStream>,
    pub on_error: Option<TokenStream>,
    pub open: Option<TokenStream>,
}

impl Declaration {
    /// Declares and lists `__ASYNC_EXEC_DURABLE`, beside the items of a site.
    pub fn items(self, root: &Root, name: &LitStr) -> TokenStream {
        let private = root.private(Span::call_site());
        let Self { is_async, is_schedule, .. } = self;
        let needs_database = optional(self.needs_database);
        let [timeout, retry, on_error, open] =
            [self.timeout, self.retry, self.on_error, self.open].map(optional);
        quote! {
            static __ASYNC_EXEC_DURABLE: #private::durable::Durable = #private::durable::Durable {
                name: #name,
                site: &__ASYNC_EXEC_SITE,
                is_async: #is_async,
                is_schedule: #is_schedule,
                needs_database: #needs_database,
                timeout: #private::LazyLock::new(|| #timeout),
                retry: #private::LazyLock::new(|| #retry),
                on_error: #on_error,
                open: #open,
            };
            #private::inventory::submit!(#private::durable::Listed(&__ASYNC_EXEC_DURABLE));
        }
    }
}
