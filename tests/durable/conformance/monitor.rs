//! The backlog in the metrics, and the routes that list dead calls and send them again.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use async_exec::async_exec;
use async_exec::durable::Broker;
use async_exec::monitor::{Admin, Metrics};
use serde_json::{Value, json};

use super::is_rabbitmq;
use crate::process::{at_last, await_dead, start, work_on};
use crate::server::{Override, control};
use crate::store::{self, on_store};
use crate::support::{assert_says, value};

static IS_FIXED: AtomicBool = AtomicBool::new(false);

#[async_exec(durable = "monitor-mail")]
fn mail(_secret: &str) -> Result<(), &'static str> {
    IS_FIXED.load(SeqCst).then_some(()).ok_or("<b>no inbox")
}

#[async_exec(durable = "monitor-idle")]
fn idle() {}

fn request(method: &str, url: String, token: &str) -> (u16, Value) {
    let agent = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build();
    let request = ureq::http::Request::builder().method(method).uri(url);
    let request = request.header("authorization", format!("Bearer {token}")).body(()).unwrap();
    let mut response = agent.new_agent().run(request).unwrap();
    let body = response.body_mut().read_to_string().unwrap();
    (response.status().as_u16(), serde_json::from_str(&body).unwrap())
}

#[test]
fn the_backlog_is_shown_and_the_token_sends_dead_calls_again() {
    on_store(|| {
        // Counting declares the queues of all functions, which the other tests must not find.
        let own_host = is_rabbitmq().then(|| {
            let host = Override::new(&["add_vhost", "own"], &["delete_vhost", "own"]);
            control(&["set_permissions", "-p", "own", "tester", ".*", ".*", ".*"]);
            host
        });
        let _started = start(Broker::new(store::url() + own_host.as_ref().map_or("", |_| "/own")));
        [idle(), idle(), idle(), mail("4111"), mail("4111")].into_iter().for_each(value);
        work_on("monitor-mail");
        await_dead("monitor-mail", 2);
        let server = Admin::new().token("hush").listen(([127, 0, 0, 1], 0)).serve().unwrap();
        let url = |route: &str| format!("http://{}/durable{route}", server.local_addr());
        let backlog = |name: &str| {
            let all = request("GET", url(""), "").1["functions"].take();
            all.as_array()
                .unwrap()
                .iter()
                .find(|it| it["name"] == name)
                .cloned()
                .unwrap_or_default()
        };
        at_last("the figures come", || backlog("monitor-mail")["dead"] == 2);
        assert_eq!(backlog("monitor-idle")["waiting"], 3);
        match is_rabbitmq() {
            true => assert_eq!(backlog("monitor-idle")["oldest_ms"], Value::Null),
            false => {
                at_last("it ages", || backlog("monitor-idle")["oldest_ms"].as_u64() > Some(500))
            }
        }
        let metrics = [
            r#"executor_durable_waiting_calls{name="monitor-idle"} 3"#,
            r#"executor_durable_dead_calls{name="monitor-mail"} 2"#,
            r#"executor_durable_up{name="monitor-mail"} 1"#,
        ];
        assert_says(Metrics::new().render(), &metrics);
        #[cfg(feature = "metrics")]
        {
            let exporter = metrics_exporter_prometheus::PrometheusBuilder::new().install_recorder();
            async_exec::monitor::publish_metrics();
            assert_says(exporter.unwrap().render(), &metrics);
        }

        for (method, route) in [("GET", "dead"), ("POST", "resend")] {
            assert_eq!(request(method, url(&format!("/monitor-mail/{route}")), "wrong").0, 401);
            assert_eq!(request(method, url(&format!("/monitor-mial/{route}")), "hush").0, 404);
        }
        let listed = request("GET", url("/monitor-mail/dead"), "hush").1;
        assert_eq!(
            (&listed[1]["reason"], &listed[1]["attempts"]),
            (&json!("failed: <b>no inbox"), &json!(1))
        );
        assert!(!listed.to_string().contains("secret"));
        IS_FIXED.store(true, SeqCst);
        assert_eq!(
            request("POST", url("/monitor-mail/resend"), "hush"),
            (200, json!({ "resent": 2 }))
        );
        at_last("none is dead", || backlog("monitor-mail")["dead"] == 0);
    });
}
