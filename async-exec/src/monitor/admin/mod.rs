//! The admin routes and the console.

mod access;
#[cfg(any(feature = "postgres", feature = "rabbitmq", feature = "sqlite"))]
mod durable;
mod edit;
mod history;
mod page;
mod reads;
mod reply;
mod server;

use std::net::{Ipv4Addr, SocketAddr};

use async_exec_runtime::Error;
use axum::Router;
use axum::http::header::{CACHE_CONTROL, X_CONTENT_TYPE_OPTIONS};
use axum::middleware::{from_fn_with_state, map_response};
use axum::response::Response;
use axum::routing::{get, patch};

pub use server::AdminServer;

use super::Metrics;
use access::Token;
use history::Recorder;

/// HTTP routes to read the figures and resize pools, with a console for people. Needs the feature
/// `admin`.
///
/// | route | gives |
/// | --- | --- |
/// | `GET /` | the console |
/// | `GET /executors`, `GET /functions` | their figures, as a JSON array |
/// | `GET /events` | recent alarms and changes, and the alarms that are firing |
/// | `GET /history` | each executor's load over the last 15 minutes |
/// | `GET /metrics` | the [`Metrics`] |
/// | `PATCH /executors/{name}` | an edit, such as `{"max_threads": 12}` |
/// | `GET /durable` | each durable function's backlog, if a store's feature is on |
/// | `GET /durable/{name}/dead` | up to 20 of its dead calls. It needs the token |
/// | `POST /durable/{name}/resend` | sends up to 1,000 of them again. It needs the token |
///
/// ```
/// use async_exec::monitor::Admin;
///
/// let token = std::env::var("ADMIN_TOKEN").unwrap_or_default();
/// let app: axum::Router =
///     axum::Router::new().nest_service("/admin", Admin::new().token(token).router());
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Admin {
    token: Token,
    protects_reads: bool,
    metrics: Metrics,
    address: SocketAddr,
}

impl Admin {
    /// Open to read, and closed to edits.
    pub fn new() -> Self {
        let address = (Ipv4Addr::LOCALHOST, 9464).into();
        Self { token: Token::new(""), protects_reads: false, metrics: Metrics::new(), address }
    }

    /// Allows edits to requests with `Authorization: Bearer {token}`. An empty token is none.
    pub fn token(self, token: impl AsRef<str>) -> Self {
        Self { token: Token::new(token.as_ref()), ..self }
    }

    /// Demands the token for reads too. The console's page holds no figures, and asks for it.
    pub fn protect_reads(self, protects_reads: bool) -> Self {
        Self { protects_reads, ..self }
    }

    /// What `GET /metrics` gives.
    pub fn metrics(self, metrics: Metrics) -> Self {
        Self { metrics, ..self }
    }

    /// Where [`serve`](Self::serve) listens. The default is `127.0.0.1:9464`.
    pub fn listen(self, address: impl Into<SocketAddr>) -> Self {
        Self { address: address.into(), ..self }
    }

    /// The routes, for your own server on axum 0.8.
    ///
    /// Under `nest_service`, the console answers with and without
    /// a final slash; under `nest`, only without.
    ///
    /// From this call on, one thread records the console's history. All routers and servers share
    /// that thread, and it ends when the last of them is dropped.
    pub fn router(self) -> Router {
        let guard = from_fn_with_state(self.token, access::require_token);
        let reads = Router::new()
            .route("/executors", get(reads::executors))
            .route("/functions", get(reads::functions))
            .route("/events", get(reads::events))
            .route("/history", get(reads::history).with_state(Recorder::shared()))
            .route("/metrics", get(reads::metrics).with_state(self.metrics));
        #[cfg(any(feature = "postgres", feature = "rabbitmq", feature = "sqlite"))]
        let reads = reads.route("/durable", get(durable::backlog));
        let reads = if self.protects_reads { reads.route_layer(guard.clone()) } else { reads };
        #[cfg(any(feature = "postgres", feature = "rabbitmq", feature = "sqlite"))]
        let reads = reads
            .route("/durable/{name}/dead", get(durable::dead).route_layer(guard.clone()))
            .route(
                "/durable/{name}/resend",
                axum::routing::post(durable::resend).route_layer(guard.clone()),
            );
        reads
            .route("/", get(page::console))
            .route("/executors/{name}", patch(edit::edit).route_layer(guard))
            .layer(map_response(async |response: Response| {
                ([(CACHE_CONTROL, "no-store"), (X_CONTENT_TYPE_OPTIONS, "nosniff")], response)
            }))
    }

    /// Serves the routes alone, on a thread of their own. The caller needs no async runtime.
    ///
    /// ```
    /// let server = async_exec::monitor::Admin::new().listen(([127, 0, 0, 1], 0)).serve()?;
    /// println!("the console is at http://{}/", server.local_addr());
    /// # Ok::<(), async_exec::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the address is taken or not this machine's.
    pub fn serve(self) -> Result<AdminServer, Error> {
        AdminServer::start(self.address, self.router())
    }
}

impl Default for Admin {
    fn default() -> Self {
        Self::new()
    }
}
