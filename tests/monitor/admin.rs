//! The admin routes, over HTTP.

use async_exec::monitor::{Admin, AdminServer, Metrics};
use async_exec::prelude::*;
use serde_json::{Value, json};
use ureq::http::{Request, Response};

use crate::shop::*;
use crate::support::*;

const TOKEN: Option<&str> = Some("Bearer hush");

pub fn serve(admin: Admin) -> (AdminServer, String) {
    let server = admin.listen(([127, 0, 0, 1], 0)).serve().unwrap();
    let url = format!("http://{}", server.local_addr());
    (server, url)
}

pub fn send(method: &str, url: &str, authorization: Option<&str>, body: &str) -> Response<String> {
    let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
    let agent = config.timeout_global(Some(PATIENCE)).build().new_agent();
    let request = Request::builder().method(method).uri(url);
    let request =
        authorization.into_iter().fold(request, |r, value| r.header("authorization", value));
    let response = match body {
        "" => agent.run(request.body(()).unwrap()),
        _ => agent.run(request.body(body).unwrap()),
    };
    response.unwrap().map(|mut body| body.read_to_string().unwrap())
}

pub fn get(url: &str) -> Value {
    let response = send("GET", url, None, "");
    assert_eq!(response.headers()["content-type"], "application/json");
    serde_json::from_str(response.body()).unwrap()
}

pub fn patch(url: &str, name: &str, authorization: Option<&str>, body: &str) -> (u16, Value) {
    let response = send("PATCH", &format!("{url}/executors/{name}"), authorization, body);
    (response.status().as_u16(), serde_json::from_str(response.body()).unwrap())
}

#[test]
fn executors_have_every_field_of_the_statistics() {
    in_own_process(|| {
        let (_server, url) = serve(Admin::new());
        assert_eq!(get(&format!("{url}/executors")), json!([]));
        let (mail, gate) = (pool("mail", ThreadPool::single().unbounded_queue()), hold());
        quick();
        let listed = get(&format!("{url}/executors"))[0].take();
        // `Debug` lists the fields, so a new one cannot be forgotten.
        for line in format!("{:#?}", mail.stats()).lines().filter(|line| line.contains(": ")) {
            let (field, value) = line.trim().trim_end_matches(',').split_once(": ").unwrap();
            let value = value.replace("None", "null").replace("Running", "\"running\"");
            assert_eq!(listed.get(field).map(Value::to_string), Some(value), "{field}");
        }
        assert_eq!(listed["running"][0]["function"], "monitor::shop::stuck");
        gate.open();
    });
}

#[test]
fn functions_events_and_metrics_are_served() {
    #[async_exec("mail", detach, args(card))]
    fn charge(card: u32) -> Result<(), String> {
        Err(format!("<b>declined{}", "!".repeat(card as usize)))
    }
    in_own_process(|| {
        let (_server, url) = serve(Admin::new().metrics(Metrics::new().dynamic_tp_names("shop")));
        let (mail, heard) = (pool("mail", ThreadPool::single()), listen([]));
        charge(9999);
        resize(&mail, 2);
        next(&heard);
        finish(&mail);
        let functions = get(&format!("{url}/functions"));
        let charge = functions.as_array().unwrap().iter().find(|f| f["calls"] == 1).unwrap();
        assert_eq!((&charge["failed"], &charge["executor"]), (&json!(1), &json!("mail")));
        let error = charge["recent_error"].as_str().unwrap();
        assert!(error.starts_with("failed: <b>declined!") && error.len() == 300, "{error}");

        let events = get(&format!("{url}/events"));
        assert_eq!([&events["alarms"][0]["executor"], &events["changes"][0]["pool"]], ["mail"; 2]);
        let metrics = send("GET", &format!("{url}/metrics"), None, "");
        assert_eq!(metrics.headers()["content-type"], Metrics::CONTENT_TYPE);
        assert_says(metrics.body(), &["executor_failed_tasks_total{name=\"mail\"} 1", "\"shop\""]);
    });
}

#[test]
fn an_edit_gives_its_changes_and_is_logged() {
    let stderr = in_own_process(|| {
        let (_server, url) = serve(Admin::new().token("hush\n"));
        let odd = pool("a/b #1", ThreadPool::single().max_in_flight(9));
        let edit = |body| patch(&url, "a%2Fb%20%231", Some("bearer hush"), body);
        let changes = json!([{ "setting": "max_threads", "old": "1", "new": "12" }]);
        let answer = json!({ "executor": "a/b #1", "changes": changes });
        assert_eq!(edit(r#"{"max_threads": 12}"#), (200, answer));
        assert_eq!(edit(r#"{"max_threads": 12}"#).1["changes"], json!([]));
        let all = r#"{"core_threads": 12, "queue_capacity": null, "max_in_flight": 5,
            "keep_alive": "1m 30s", "allow_core_timeout": true, "run_timeout": "2s",
            "queue_timeout": "250ms"}"#;
        let changes = edit(all).1["changes"].take();
        let new: Vec<_> = changes.as_array().unwrap().iter().map(|change| &change["new"]).collect();
        assert_eq!(new, ["12", "unbounded", "90s", "true", "5", "2s", "250ms"]);
        assert_eq!((odd.stats().max_threads, odd.stats().queue_capacity), (12, None));
    });
    stderr.inspect(|text| {
        assert_says(text, &["admin edit from 127.0.0.1:", "pool `a/b #1`: max_threads: 1 -> 12"]);
        assert!(!text.contains("hush"));
    });
}

#[test]
fn an_edit_turns_the_settings_for_overload_on_and_off() {
    in_own_process(|| {
        let (_server, url) = serve(Admin::new().token("hush"));
        pool("mail", ThreadPool::builder().core_threads(2).max_threads(9));
        let edit = |body: Value| {
            assert_eq!(patch(&url, "mail", TOKEN, &body.to_string()).0, 200);
            let mail = get(&format!("{url}/executors"))[0].take();
            json!([mail["max_queue_wait_ms"], mail["low_priority"], mail["target_threads"]])
        };
        let on = json!({ "max_queue_wait": "2s", "low_priority": true, "auto_size": true });
        assert_eq!(edit(on), json!([2000.0, true, 2]));
        let off = json!({ "max_queue_wait": null, "low_priority": false, "auto_size": false });
        assert_eq!(edit(off), json!([null, false, null]));
    });
}

#[test]
fn an_edit_of_threads_sets_core_and_maximum() {
    in_own_process(|| {
        let (_server, url) = serve(Admin::new().token("hush"));
        let mail = pool("mail", ThreadPool::fixed(4));
        for threads in [9, 2] {
            assert_eq!(
                patch(&url, "mail", TOKEN, &json!({ "threads": threads }).to_string()).0,
                200
            );
            assert_eq!((mail.stats().core_threads, mail.stats().max_threads), (threads, threads));
        }
    });
}

#[test]
fn an_edit_lasts_until_the_file_changes_that_key() {
    in_own_process(|| {
        let (_server, url) = serve(Admin::new().token("hush"));
        let mail = pool("mail", ThreadPool::single());
        let file = |max: usize, queue: usize| {
            apply(&format!("executors.mail: {{ max-threads: {max}, queue-capacity: {queue} }}"));
            (mail.stats().max_threads, mail.stats().queue_capacity.unwrap())
        };
        assert_eq!(file(4, 10), (4, 10));
        assert_eq!(patch(&url, "mail", TOKEN, r#"{"max_threads": 12}"#).0, 200);
        assert_eq!([file(4, 20), file(5, 20)], [(12, 20), (5, 20)]);
    });
}

#[test]
fn a_bad_edit_gives_its_cause_and_changes_nothing() {
    in_own_process(|| {
        let (_server, url) = serve(Admin::new().token("hush"));
        let mail = pool("mail", ThreadPool::fixed(4));
        async_exec::register("inline", async_exec::Inline).unwrap();
        let (before, deep, long) = (mail.stats(), "[".repeat(4000), " ".repeat(5000));
        for (name, body, status, says) in [
            ("mail", r#"{"queue_capacity": 5, "max_threads": 2}"#, 400, "less than `core_threads`"),
            ("mail", r#"{"queue_capacity": 5, "workers": 8}"#, 400, "`workers` is not a setting"),
            ("mail", r#"{"threads": 8, "max_threads": 9}"#, 400, "`max_threads` contradicts"),
            ("mail", r#"{"threads": 0}"#, 400, "`threads` is 0; make it a whole number, 1 or"),
            ("mail", r#"{"max_threads": -1}"#, 400, "`max_threads` is -1; make it a whole"),
            ("mail", r#"{"max_threads": 8.5}"#, 400, "`max_threads` is 8.5"),
            ("mail", r#"{"max_threads": 1e30}"#, 400, "`max_threads` is"),
            ("mail", r#"{"core_threads": null}"#, 400, "`core_threads` is null"),
            ("mail", r#"{"keep_alive": 60}"#, 400, "a duration such as"),
            (
                "mail",
                r#"{"keep_alive": "18446744073709551615s 1000ms"}"#,
                400,
                "a duration such as",
            ),
            ("mail", "[1]", 400, "must be a JSON object"),
            ("mail", "", 400, "must be a JSON object"),
            ("mail", &deep, 400, "must be a JSON object"),
            ("mail", &long, 413, "4096 bytes"),
            ("inline", "{}", 400, "is not a pool"),
            ("mial", "{}", 404, "the closest is `mail`"),
        ] {
            let (got, answer) = patch(&url, name, TOKEN, body);
            assert_eq!(got, status, "{answer}");
            assert_says(&answer["error"], &[says]);
        }
        assert_eq!(mail.stats(), before);
    });
}

#[test]
fn edits_need_the_token_and_are_off_without_one() {
    in_own_process(|| {
        let mail = pool("mail", ThreadPool::single());
        let wrong = [None, Some("Bearer "), Some("Bearer hus"), Some("Bearer hushh"), Some("hush")];
        for (admin, also) in [
            (Admin::new(), TOKEN),
            (Admin::new().token(" "), TOKEN),
            (Admin::new().token("hush"), Some("Basic hush")),
        ] {
            assert!(!format!("{admin:?}").contains("hush"));
            let (_server, url) = serve(admin);
            for offered in wrong.into_iter().chain([also]) {
                for name in ["mail", "unknown"] {
                    assert_eq!(patch(&url, name, offered, r#"{"max_threads": 2}"#).0, 401);
                }
            }
        }
        assert_eq!(mail.stats().max_threads, 1);
    });
}

#[test]
fn reads_can_need_the_token_too() {
    let (_server, url) = serve(Admin::new().token("hush").protect_reads(true));
    let (_closed, closed) = serve(Admin::new().protect_reads(true));
    for route in ["executors", "functions", "events", "history", "metrics"] {
        let get = |url, token| send("GET", &format!("{url}/{route}"), token, "");
        assert_eq!(get(&url, None).headers()["www-authenticate"], "Bearer");
        let answers = [get(&url, None), get(&url, TOKEN), get(&closed, TOKEN)];
        assert_eq!(answers.map(|answer| answer.status()), [401, 200, 401]);
    }
    assert_eq!(send("GET", &url, None, "").status(), 200);
}

#[test]
fn the_router_nests_under_any_path() {
    in_own_process(|| {
        pool("mail", ThreadPool::single());
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let admin = || Admin::new().token("hush").router();
        let app =
            axum::Router::new().nest_service("/admin", admin()).nest("/{tenant}/ops", admin());
        runtime.spawn(axum::serve(listener, app).into_future());
        for path in ["admin", "admin/", "one/ops"] {
            let page = send("GET", &format!("{url}/{path}"), None, "");
            assert_says(page.body(), &["<!doctype html>", "poll();"]);
            assert_says(format!("{:?}", page.headers()), &["text/html", "default-src 'none'"]);
            let base = format!("{url}/{}", path.trim_end_matches('/'));
            assert_eq!(patch(&base, "mail", TOKEN, "{}").0, 200);
        }
    });
}

#[tokio::test]
async fn a_server_alone_is_on_loopback_and_stops_when_dropped() {
    assert_says(format!("{:?}", Admin::new()), &["127.0.0.1:9464"]);
    let (server, _) = serve(Admin::new());
    let address = server.local_addr();
    let taken = Admin::new().listen(address).serve().unwrap_err();
    assert_says(taken, &["cannot listen on 127.0.0.1:", "`Admin::listen`"]);

    let mut idle = std::net::TcpStream::connect(address).unwrap();
    idle.set_read_timeout(Some(PATIENCE)).unwrap();
    drop(server);
    let closed = std::io::Read::read(&mut idle, &mut [0]).map_err(|error| error.kind());
    assert!(matches!(closed, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)), "{closed:?}");
}
