//! Makes the Rust blocks of the manual into doc tests. Those of the README and of the guide are
//! examples, and `pages.rs` checks that they match.
#![cfg(doctest)]

macro_rules! pages {
    ($($(#[$condition:meta])? $name:ident: $path:literal,)*) => {$(
        $(#[$condition])?
        #[doc = include_str!(concat!("../../", $path))]
        mod $name {}
    )*};
}

pages! {
    calls: "docs/calls.md",
    #[cfg(all(feature = "apollo", feature = "nacos"))]
    configuration: "docs/configuration.md",
    context: "docs/context.md",
    #[cfg(all(feature = "cron", feature = "sqlite", feature = "testing"))]
    durable: "docs/durable.md",
    executors: "docs/executors.md",
    #[cfg(all(feature = "admin", feature = "metrics", feature = "webhooks"))]
    monitoring: "docs/monitoring.md",
    #[cfg(feature = "auto-size")]
    overload: "docs/overload.md",
    pools: "docs/pools.md",
    recipes: "docs/recipes.md",
    #[cfg(feature = "cron")]
    schedules: "docs/schedules.md",
    #[cfg(feature = "testing")]
    testing: "docs/testing.md",
    tokio: "docs/tokio.md",
    tracing: "docs/tracing.md",
}
