//! Which answers of the chat services mean "later".

use std::sync::mpsc::Receiver;

use async_exec::monitor::{AlarmKind, Alarms, Rule, Webhook};
use async_exec::prelude::*;

use crate::mock::{Request, ok, serve};
use crate::shop::*;
use crate::support::*;

/// A service, and the status and the body of its answer.
type Case = (fn(String) -> Webhook, &'static str, &'static str);

const OK: &str = "200 OK";
const BAD: &str = "400 Bad Request";

/// Gives each case a sink whose mock answers so `times` times, and then accepts. Raises two alarms,
/// and asserts that the first is sent `tries` times.
fn assert_tries(cases: &[Case], times: usize, tries: usize) {
    let mail = pool("mail", ThreadPool::single());
    let mut alarms = Alarms::new().rule(Rule::new(AlarmKind::Change));
    let mut mocks: Vec<Receiver<Request>> = Vec::new();
    for &(webhook, status, body) in cases {
        let (url, requests) = serve(move |_, index| match index < times {
            true => Some((status, body.into())),
            false => ok(r#"{"errcode": 0, "code": 0}"#),
        });
        alarms = alarms.sink(mocks.len().to_string(), webhook(url));
        mocks.push(requests);
    }
    alarms.install().unwrap();
    (2..=3).for_each(|max| resize(&mail, max));
    for (requests, (_, _, body)) in mocks.iter().zip(cases) {
        let bodies = std::iter::repeat_with(|| next(requests).body);
        assert_eq!(
            bodies.take_while(|sent| sent.contains("threads: 1 -")).count(),
            tries,
            "{body}"
        );
    }
}

#[test]
fn a_throttled_alarm_outlasts_the_tries_that_an_error_gets() {
    let cases: [Case; 9] = [
        (Webhook::dingtalk, OK, r#"{"errcode": 660026, "errmsg": "too many messages"}"#),
        (Webhook::dingtalk, OK, r#"{"errcode": 130101, "errmsg": "send too fast"}"#),
        (Webhook::dingtalk, OK, r#"{"errcode": "410100"}"#),
        (Webhook::dingtalk, OK, r#"{"status": 1111, "wait": 5, "punish": "deny"}"#),
        (Webhook::wecom, OK, r#"{"errcode": 45033, "errmsg": "api concurrent out of limit"}"#),
        (Webhook::lark, BAD, r#"{"code": 9499, "msg": "too many request", "data": {}}"#),
        (Webhook::lark, OK, r#"{"code": 9499, "msg": "Too Many Requests"}"#),
        (Webhook::lark, OK, r#"{"code": 11233}"#),
        (Webhook::lark, BAD, r#"{"code": 99991400, "msg": "request trigger frequency limit"}"#),
    ];
    let stderr = in_own_process(|| assert_tries(&cases, 4, 5));
    stderr.inspect(|text| assert!(!text.contains("Not delivered"), "{text}"));
}

#[test]
fn a_refusal_that_only_looks_like_throttling_is_final() {
    let cases: [Case; 4] = [
        (Webhook::lark, BAD, r#"{"code": 9499, "msg": "Bad Request"}"#),
        (Webhook::wecom, OK, r#"{"errcode": 660026}"#),
        (Webhook::dingtalk, OK, r#"{"errcode": 45033}"#),
        (Webhook::json, BAD, r#"{"code": 9499, "msg": "too many request"}"#),
    ];
    let stderr = in_own_process(|| assert_tries(&cases, 1, 1));
    stderr.inspect(|text| assert_eq!(text.matches("on try 1. Not delivered").count(), 4, "{text}"));
}

#[test]
fn a_success_whose_code_is_text_is_a_success() {
    let case: Case = (Webhook::dingtalk, OK, r#"{"errcode": "0", "errmsg": "ok"}"#);
    let stderr = in_own_process(|| assert_tries(&[case], 1, 1));
    stderr.inspect(|text| assert!(!text.contains("Not delivered"), "{text}"));
}
