//! `nacos-sdk` behind blocking calls.
//!
//! It panics at an answer that has no type, which Nacos 2.5 gives for a configuration that was
//! published without one. Its filters see the content before that, so a filter takes it from there.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use async_exec_runtime::integration::lock;
use nacos_sdk::api::config::{ConfigService, ConfigServiceBuilder};
use nacos_sdk::api::error::Error as ClientError;
use nacos_sdk::api::plugin::{
    AuthContext, AuthPlugin, ConfigFilter, ConfigReq, ConfigResp, LoginIdentityContext,
    RequestResource,
};
use nacos_sdk::api::props::ClientProps;
use tokio::runtime::{self, Runtime};
use tokio::sync::oneshot;

use super::super::interface::Failure;
use super::super::remote::{self, REQUEST_TIMEOUT};

pub(super) struct Configuration {
    pub(super) content: String,
    /// `None` if it has none, or if it was not asked for.
    pub(super) content_type: Option<String>,
}

/// It reconnects by itself, with a back-off of its own.
pub(super) struct Client {
    service: ConfigService,
    interceptor: Interceptor,
    runtime: ClientRuntime,
}

impl Client {
    pub(super) fn connect(
        servers: &[String],
        namespace: &str,
        token: &Arc<Token>,
    ) -> Result<Self, Failure> {
        let props = ClientProps::new().env_first(false).cache_dir(cache_dir());
        let props = props.server_addr(servers.join(",")).namespace(namespace);
        let builder = ConfigServiceBuilder::new(props).with_auth_plugin(Arc::clone(token) as _);
        let interceptor = Interceptor::default();
        let builder = builder.add_config_filter(Box::new(interceptor.clone()));
        let runtime =
            ClientRuntime(Some(runtime::Builder::new_current_thread().enable_all().build()?));
        let service = runtime.run(builder.build())?.map_err(remote::unreachable)?;
        Ok(Self { service, interceptor, runtime })
    }

    /// Only a request that `needs_type` goes on to where the client may panic.
    pub(super) fn get(
        &self,
        data_id: &str,
        group: &str,
        needs_type: bool,
    ) -> Result<Result<Configuration, ClientError>, Failure> {
        let (sender, mut intercepted) = oneshot::channel();
        *lock(&self.interceptor.0) = Some(Interception { sender, ends_request: !needs_type });
        let untyped = |content| Ok(Configuration { content, content_type: None });
        let request = async {
            tokio::select! {
                Ok(content) = &mut intercepted, if !needs_type => untyped(content),
                answer = self.service.get_config(data_id.into(), group.into()) => {
                    answer.map(|answer| Configuration {
                        content: answer.content().clone(),
                        content_type: Some(answer.content_type().clone()),
                    })
                }
            }
        };
        // A panic after the filter has changed nothing in the client, so it can be used again.
        catch_unwind(AssertUnwindSafe(|| self.runtime.run(request))).unwrap_or_else(|panic| {
            Ok(untyped(intercepted.try_recv().unwrap_or_else(|_| std::panic::resume_unwind(panic))))
        })
    }
}

/// A filter that passes on the content of the next answer.
#[derive(Clone, Default)]
struct Interceptor(Arc<Mutex<Option<Interception>>>);

struct Interception {
    sender: oneshot::Sender<String>,
    /// Whether the filter never returns, so that the request can be dropped there.
    ends_request: bool,
}

#[async_trait::async_trait]
impl ConfigFilter for Interceptor {
    async fn filter(&self, _: Option<&mut ConfigReq>, answer: Option<&mut ConfigResp>) {
        let Some(answer) = answer else { return };
        let Some(Interception { sender, ends_request }) = lock(&self.0).take() else { return };
        _ = sender.send(answer.content.clone());
        if ends_request {
            std::future::pending().await
        }
    }
}

/// The access token, and when to renew it.
#[derive(Default)]
pub(super) struct Token(Mutex<Option<(String, Instant)>>);

impl Token {
    pub(super) fn lock(&self) -> MutexGuard<'_, Option<(String, Instant)>> {
        lock(&self.0)
    }
}

#[async_trait::async_trait]
impl AuthPlugin for Token {
    /// The source has done it.
    async fn login(&self, _: Arc<Vec<String>>, _: Arc<AuthContext>) {}

    fn get_login_identity(&self, _: RequestResource) -> LoginIdentityContext {
        let header = self.lock().clone().map(|(token, _)| ("accessToken".into(), token));
        LoginIdentityContext::default().add_contexts(header.into_iter().collect())
    }
}

/// The client makes this folder, by default in the user's home. With no listener it stays empty.
fn cache_dir() -> PathBuf {
    std::env::temp_dir().join("async-exec-nacos")
}

/// A runtime that may be dropped inside another.
struct ClientRuntime(Option<Runtime>);

impl ClientRuntime {
    fn run<T>(&self, request: impl Future<Output = T>) -> Result<T, Failure> {
        let runtime = self.0.as_ref().expect("only `drop` takes the runtime");
        let answer =
            runtime.block_on(async { tokio::time::timeout(REQUEST_TIMEOUT, request).await });
        answer.map_err(|_| remote::unreachable("no answer in 10 seconds"))
    }
}

impl Drop for ClientRuntime {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
