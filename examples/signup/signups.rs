use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_exec::{Every, JoinError, Schedule, prelude::*};
use axum::extract::{Path, State};
use axum::http::StatusCode;

use crate::mail::{self, Mailer};
use crate::passwords;

#[derive(Clone)]
pub struct Signups {
    pub mailer: Arc<dyn Mailer>,
    /// For each address, the password's hash and the time of the sign-up.
    pub pending: Arc<Mutex<HashMap<String, (String, Instant)>>>,
}

#[tracing::instrument(skip(signups, password))]
pub async fn sign_up(
    State(signups): State<Signups>,
    Path(email): Path<String>,
    password: String,
) -> Result<StatusCode, JoinError> {
    let hash = passwords::hash(&password).await?;
    signups.pending.lock().unwrap().insert(email.clone(), (hash, Instant::now()));
    mail::welcome(signups.mailer, &email);
    Ok(StatusCode::CREATED)
}

pub fn schedule_clean_up(signups: Signups) -> Result<Schedule, async_exec::Error> {
    let every = Every::fixed_delay(Duration::from_secs(60)).name("clean-up");
    async_exec::lookup("cpu")?.schedule(every, move || {
        let mut pending = signups.pending.lock().unwrap();
        pending.retain(|_, (_, since)| since.elapsed() < Duration::from_secs(3600));
        tracing::info!("{} sign-ups are pending", pending.len());
    })
}
