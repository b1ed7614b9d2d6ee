mod mail;
mod passwords;
mod signups;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use async_exec::monitor::Admin;
use async_exec::settings::{self, FileSource};
use axum::{Router, routing::post};
use tokio::signal::unix::{SignalKind, signal};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    tracing_subscriber::fmt().init();
    let _watch = settings::watch(FileSource::new("pools.toml"))?;
    let guard = async_exec::start()?;

    let signups = signups::Signups { mailer: Arc::new(mail::LogMailer), pending: Arc::default() };
    signups::schedule_clean_up(signups.clone())?;
    let app = Router::new()
        .route("/signups/{email}", post(signups::sign_up))
        .with_state(signups)
        .nest_service("/admin", Admin::new().router());

    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let stop = async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
    };

    let address = std::env::args().nth(1).unwrap_or("127.0.0.1:3000".into());
    let listener = tokio::net::TcpListener::bind(address).await?;
    tracing::info!("listening on http://{}", listener.local_addr()?);
    axum::serve(listener, app).with_graceful_shutdown(stop).await?;

    tracing::info!("{}", guard.shutdown_async().await);
    Ok(())
}
