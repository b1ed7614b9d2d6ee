//! The bearer token.

use std::fmt;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use sha2::{Digest, Sha256};

use super::reply;

/// Only a digest is kept and compared, so the time that a comparison takes tells nothing of use.
#[derive(Clone, Copy)]
pub(super) struct Token(Option<[u8; 32]>);

fn digest(token: &[u8]) -> Option<[u8; 32]> {
    // A token that was read from a file ends in a line feed, which no header can.
    let token = token.trim_ascii();
    (!token.is_empty()).then(|| Sha256::digest(token).into())
}

impl Token {
    pub(super) fn new(token: &str) -> Self {
        Self(digest(token.as_bytes()))
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "set" } else { "none" })
    }
}

pub(super) async fn require_token(
    State(token): State<Token>,
    request: Request,
    next: Next,
) -> Response {
    let offered = request.headers().get(AUTHORIZATION).and_then(|header| {
        let (scheme, offered) = header.as_bytes().split_at_checked("Bearer ".len())?;
        scheme.eq_ignore_ascii_case(b"Bearer ").then(|| digest(offered))?
    });
    let cause = match (token.0, offered) {
        (Some(token), Some(offered)) if token == offered => return next.run(request).await,
        (None, _) => {
            "this route is off, because the server has no token; set one with `Admin::token`"
        }
        (_, None) => "this route needs the token; send it as `Authorization: Bearer TOKEN`",
        (_, Some(_)) => "the token is wrong; send the one that the server was started with",
    };
    let response = reply::error(StatusCode::UNAUTHORIZED, cause);
    ([(WWW_AUTHENTICATE, "Bearer")], response).into_response()
}
