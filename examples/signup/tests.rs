use std::{io, sync::Arc, time::Duration};

use async_exec::testing::Scope;
use axum::extract::{Path, State};

use crate::mail::MockMailer;
use crate::signups::{Signups, sign_up};

#[tokio::test(start_paused = true)]
async fn the_welcome_mail_is_sent_again_after_a_failure() {
    let _scope = Scope::tokio();
    let mut mailer = MockMailer::new();
    mailer.expect_send().once().returning(|_, _| Err(io::Error::other("busy")));
    mailer.expect_send().once().withf(|to, _| to == "ann@example.com").returning(|_, _| Ok(()));
    let signups = Signups { mailer: Arc::new(mailer), pending: Arc::default() };

    let email = Path("ann@example.com".into());
    let status = sign_up(State(signups.clone()), email, "secret".into()).await;
    assert_eq!(status.unwrap(), 201);

    tokio::time::sleep(Duration::from_secs(60)).await; // The retry happens here, in no real time.
}

#[test]
fn every_executor_name_exists() {
    async_exec::check().unwrap();
}
