//! The section `functions`.

use std::sync::LazyLock;
use std::time::Duration;

use async_exec::prelude::*;
use async_exec::testing::Scope;
use async_exec::{ErrorKind, check, scheduled, start};

use crate::observe::{Lines, apply, size};
use crate::support::{Gate, Log, assert_says, failure, in_own_process, value};

const DISK: &str = "[executors.disk]\n";

#[derive(Clone)]
struct Mailer<T>(Log<T>);

impl<T: Default + Clone + Send + 'static> Mailer<T> {
    #[async_exec("mail", timeout = "1h", retry(attempts = 2, delay = "1s"))]
    fn send(&self) -> JoinHandle<Result<(), ()>> {
        self.0.push(T::default());
        Err(())
    }
}

trait Notify {
    fn send(gate: Gate) -> JoinHandle<()>;
}

struct Pager;

impl Notify for Pager {
    #[async_exec("mail", limit = 1, max_waiting = 5)]
    fn send(gate: Gate) -> JoinHandle<()> {
        gate.pass();
    }
}

#[async_exec("mail", rate = "1/h")]
fn digest() -> JoinHandle<()> {}

#[async_exec("mail", delay = "5s", timeout = "10s")]
fn remind() {}

static SWEEPS: LazyLock<Log<()>> = LazyLock::new(Log::default);

#[scheduled(fixed_delay = "1h", initial_delay = "1h")]
fn sweep() {
    SWEEPS.push(());
}

#[test]
fn settings_replace_options_until_they_are_removed() {
    in_own_process(|| {
        let (log, scope) = (Lines::capture(), Scope::manual());
        let attempts = |toml: &str| {
            apply(toml).unwrap();
            let mailer = Mailer(Log::<()>::default());
            let sent = mailer.send();
            scope.advance(Duration::from_secs(7200));
            (mailer.0.entries().len(), sent.join().map_err(|error| error.kind()))
        };
        let more = "[functions.\"Mailer::send\"]\nretry = { attempts = 5 }\n";
        assert_eq!(attempts(more), (5, Ok(Err(()))));
        assert_eq!(attempts(&format!("{more}timeout = '1500ms'")), (2, Err(ErrorKind::TimedOut)));
        assert_eq!(log.count("timeout: the code's -> 1.5s"), 1);
        assert_eq!(attempts(DISK), (2, Ok(Err(()))));
    });
}

#[test]
fn a_new_limit_or_rate_reaches_the_calls_that_wait() {
    in_own_process(|| {
        let gate = Gate::default();
        let pages = [(); 3].map(|()| Pager::send(gate.clone()));
        gate.await_arrivals(1);
        apply("[functions.\"Pager::send\"]\nlimit = 3\nmax-waiting = 0").unwrap();
        gate.await_arrivals(3);
        assert_eq!(failure(Pager::send(gate.clone())).kind(), ErrorKind::Rejected);
        gate.open();
        pages.into_iter().for_each(value);

        let digests = [(); 3].map(|()| digest());
        apply("[async-exec.functions.digest]\nrate = '1000/s'").unwrap();
        digests.into_iter().for_each(value);
    });
}

#[test]
fn a_schedule_follows_a_new_delay_without_waiting_out_the_old() {
    in_own_process(|| {
        let with =
            |delay| format!("{DISK}[functions.sweep]\ninitial-delay = 0\nfixed-delay = '{delay}'");
        apply(&with("never")).unwrap();
        let _guard = start().unwrap();
        SWEEPS.await_len(1);
        apply(&with("1ms")).unwrap();
        crate::support::eventually("it runs again", || SWEEPS.entries().len() > 3);
    });
}

#[test]
fn a_mistake_is_an_error_at_start_and_then_refuses_the_whole_change() {
    in_own_process(|| {
        apply(&format!("{DISK}[functions.digets]\nrate = '1/s'")).unwrap();
        assert_says(
            check().unwrap_err(),
            &["`digets`", "closest is `settings::functions::digest`"],
        );
        for (mistake, says) in [
            ("[functions.send]\nlimit = 2", &["several", "Mailer", "Pager"][..]),
            ("[functions.end]\nlimit = 2", &["no annotated function"]),
            ("[functions.digest]\ntimeout = '1s'", &["`timeout` is not among", "`rate`"]),
            ("[functions.on_disk]\nlimit = 1", &["`limit` is not among", "none"]),
            ("[functions.sweep]\nfixed-rate = '1s'", &["`fixed-rate` is not among"]),
            ("[functions.\"Mailer::send\".retry]\ntimeout = '1s'", &["`retry.timeout`"]),
            (
                "[functions.\"Pager::send\"]\nlimit = 2\n[functions.\"Notify::send\"]\nlimit = 3",
                &["same function"],
            ),
            ("[functions.digest]\nrate = '0/s'", &["rate", "at least 1"]),
            ("[functions.\"Pager::send\"]\ncolour = 1", &["colour"]),
            ("[functions.digest]\nrates = '1/s'", &["rates", "`rate`"]),
            ("[functions.remind]\ntimeout = '2s'", &["never start", "5s"]),
            ("[functions.remind]\ndelay = '20s'", &["never start", "10s"]),
            ("[functions.sweep]\nfixed-delay = 0", &["fixed-delay", "longer than zero"]),
        ] {
            let file = format!("[executors.mail]\nmax-threads = 9\n{mistake}");
            assert_says(apply(&file).unwrap_err(), says);
            assert_eq!(size("mail"), (3, 5));
        }
        apply(&format!("{DISK}[functions.remind]\ndelay = 0")).unwrap();
        check().unwrap();
        remind();
        crate::support::eventually("it runs", || {
            crate::observe::pool("mail").stats().completed == 1
        });
    });
}

#[test]
fn another_tools_section_of_that_name_is_left_alone() {
    in_own_process(|| {
        apply(&format!("{DISK}[functions.resize]\ntimeout = 30\nhandler = 'main.resize'")).unwrap();
        check().unwrap();
    });
}
