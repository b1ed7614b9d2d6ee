//! What a connection tells the server, and the settings of its socket. They are alike for all hosts.

use std::time::Duration;

use tokio_postgres::Config;
use tokio_postgres::config::ChannelBinding;

use super::options::Options;

/// It has a user and a database, and no host.
pub fn config(options: &Options) -> Result<Config, String> {
    let mut config = Config::new();
    let user = options.text("user").map(String::from).or_else(|| whoami::username().ok()).ok_or(
        "the broker's URL has no user, and the system has no name for this process's. Add one to \
         the URL, or set `PGUSER`",
    )?;
    config.dbname(options.text("dbname").unwrap_or(&user)).user(user);
    if let Some(password) = &options.password {
        config.password(password);
    }
    let name = options.text("application_name").or(options.text("fallback_application_name"));
    config.application_name(name.unwrap_or("async-exec"));
    let settings = options.settings.iter().map(String::as_str);
    let arguments: Vec<_> = options.text("options").into_iter().chain(settings).collect();
    if !arguments.is_empty() {
        config.options(arguments.join(" "));
    }
    let bindings = [
        ("disable", ChannelBinding::Disable),
        ("prefer", ChannelBinding::Prefer),
        ("require", ChannelBinding::Require),
    ];
    if let Some(binding) = options.choice("channel_binding", &bindings)? {
        config.channel_binding(binding);
    }

    if let Some(keepalives) = options.number::<i64>("keepalives")? {
        config.keepalives(keepalives != 0);
    }
    if let Some(seconds) = positive(options, "keepalives_idle")? {
        config.keepalives_idle(Duration::from_secs(seconds.into()));
    }
    if let Some(seconds) = positive(options, "keepalives_interval")? {
        config.keepalives_interval(Duration::from_secs(seconds.into()));
    }
    if let Some(count) = positive(options, "keepalives_count")? {
        config.keepalives_retries(count);
    }
    if let Some(milliseconds) = positive(options, "tcp_user_timeout")? {
        config.tcp_user_timeout(Duration::from_millis(milliseconds.into()));
    }
    Ok(config)
}

/// Zero or less asks for the default.
pub fn positive(options: &Options, name: &str) -> Result<Option<u32>, String> {
    let number = options.number::<i64>(name)?.filter(|number| *number > 0);
    Ok(number.map(|number| number.try_into().unwrap_or(u32::MAX)))
}
