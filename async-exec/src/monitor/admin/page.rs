//! The console: one page, put together from the files in `console/`.

use std::sync::LazyLock;

use axum::http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY};
use axum::response::{Html, IntoResponse};
use base64::prelude::{BASE64_STANDARD, Engine};
use sha2::{Digest, Sha256};

const PAGE: &str = include_str!("console/page.html");
const STYLE: &str = include_str!("console/style.css");
const SCRIPT: &str = concat!(
    include_str!("console/text.js"),
    include_str!("console/history.js"),
    include_str!("console/health.js"),
    include_str!("console/chart.js"),
    include_str!("console/sizing.js"),
    include_str!("console/form.js"),
    include_str!("console/pool.js"),
    include_str!("console/tables.js"),
    include_str!("console/main.js"),
);
const DURABLE_SCRIPT: &str =
    match cfg!(any(feature = "postgres", feature = "rabbitmq", feature = "sqlite")) {
        true => include_str!("console/durable.js"),
        false => "",
    };

/// The page, and a policy under which the browser runs and loads nothing else.
static CONSOLE: LazyLock<(String, String)> = LazyLock::new(|| {
    // A browser drops carriage returns before it hashes, and a checkout may have added them.
    let [style, script] =
        [STYLE, &[SCRIPT, DURABLE_SCRIPT].concat()].map(|text| text.replace('\r', ""));
    let hash = |text| BASE64_STANDARD.encode(Sha256::digest(text));
    let policy = format!(
        "default-src 'none'; style-src 'sha256-{}'; script-src 'sha256-{}'; connect-src 'self'; \
         img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
        hash(&style),
        hash(&script)
    );
    (PAGE.replace("/*style*/", &style).replace("/*script*/", &script), policy)
});

pub(super) async fn console() -> impl IntoResponse {
    let (page, policy) = &*CONSOLE;
    ([(CONTENT_SECURITY_POLICY, &**policy), (REFERRER_POLICY, "no-referrer")], Html(&**page))
}
