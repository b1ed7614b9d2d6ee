//! Each line reaches one destination, whatever the filters and bridges.

use std::{fmt, io};

use anyhow::Context;
use async_exec::prelude::*;
use async_exec::{Inline, JoinError, register, set_error_handler};
use tracing::info_span;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::prelude::*;

use crate::capture::Output;
use crate::support::{Log, assert_says, failure, in_own_process};

const CHAIN: &str = "failed: could not save: no block: disk full";

#[async_exec("inline", detach)]
fn save() -> anyhow::Result<()> {
    Err(io::Error::other("disk full")).context("no block").context("could not save")
}

/// Causes one error and one warning.
fn misbehave() {
    register("inline", Inline).unwrap();
    info_span!("request", id = 7).in_scope(save);
    ThreadPool::fixed(1).max_threads(2).unbounded_queue().build().unwrap();
}

#[track_caller]
fn assert_each(text: &str, times: usize) {
    let counts = [CHAIN, "is never reached"].map(|line| text.matches(line).count());
    assert_eq!(counts, [times; 2], "{text}");
}

fn logger(filter: &str) -> Output {
    let output = Output::default();
    let target = env_logger::Target::Pipe(Box::new(output.clone()));
    env_logger::Builder::new().parse_filters(filter).target(target).init();
    output
}

fn layer_filtered(filter: &str) -> Output {
    let output = Output::default();
    let layer = tracing_subscriber::fmt::layer().with_writer(output.writer());
    let subscriber = tracing_subscriber::registry().with(layer.with_filter(EnvFilter::new(filter)));
    tracing::subscriber::set_global_default(subscriber).unwrap();
    output
}

fn bridged(output: Output) -> Output {
    tracing_log::LogTracer::init().unwrap();
    output
}

macro_rules! routes {
    ($($name:ident: [$($output:expr => $times:expr),*], stderr => $stderr:expr;)*) => {$(
        #[test]
        fn $name() {
            let stderr = in_own_process(|| {
                let outputs: &[(Output, usize)] = &[$(($output, $times)),*];
                misbehave();
                outputs.iter().for_each(|(output, times)| assert_each(&output.text(), *times));
            });
            stderr.inspect(|text| assert_each(text, $stderr));
        }
    )*};
}

routes! {
    with_nothing_installed_lines_go_to_stderr: [], stderr => 1;
    a_subscriber_comes_first: [Output::global("info") => 1, logger("info") => 0], stderr => 0;
    a_logger_gets_them_with_no_subscriber: [logger("info") => 1], stderr => 0;
    a_logger_gets_what_a_subscriber_filters:
        [Output::global("myapp=debug") => 0, logger("warn") => 1], stderr => 0;
    a_subscribers_filter_hides_nothing: [Output::global("myapp=debug") => 0], stderr => 1;
    a_loggers_filter_hides_nothing: [logger("myapp=debug") => 0], stderr => 1;
    a_layers_filter_hides_nothing: [layer_filtered("myapp=debug") => 0], stderr => 1;
    a_layers_dynamic_filter_hides_nothing: [layer_filtered("[job]=debug") => 0], stderr => 1;
    a_bridge_repeats_nothing: [bridged(layer_filtered("info")) => 1], stderr => 0;
    a_bridge_loses_nothing: [bridged(Output::global("myapp=debug")) => 0], stderr => 1;
    a_bridge_to_a_filtered_layer_loses_nothing:
        [bridged(layer_filtered("myapp=debug")) => 0], stderr => 1;
    a_bridge_to_no_subscriber_loses_nothing: [bridged(Output::default()) => 0], stderr => 1;
}

#[test]
fn the_report_is_inside_the_calls_span() {
    in_own_process(|| {
        let output = Output::global("info");
        register("inline", ThreadPool::single()).unwrap();
        let pool = async_exec::lookup("inline").unwrap();
        info_span!("request", id = 7).in_scope(save);
        pool.submit(|| ()).join().unwrap();
        assert_says(output.text(), &["ERROR request{id=7}: async_exec:", CHAIN]);
    });
}

#[cfg(feature = "toml")]
#[test]
fn a_filter_hides_information() {
    use async_exec::settings::{Format, Settings};
    let stderr = in_own_process(|| {
        let output = Output::global("warn");
        register("mail", ThreadPool::single()).unwrap();
        Settings::parse(Format::Toml, "executors.mail.threads = 2").unwrap().apply().unwrap();
        assert_eq!(async_exec::lookup("mail").unwrap().stats().max_threads, 2);
        assert_eq!(output.text(), "");
    });
    stderr.inspect(|text| assert_eq!(text, ""));
}

struct Logger(fn(&log::Record<'_>));

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        self.0(record);
    }

    fn flush(&self) {}
}

#[test]
fn a_logger_that_panics_loses_nothing() {
    let stderr = in_own_process(|| {
        log::set_logger(&Logger(|record| panic!("{}", record.args().to_string().len()))).unwrap();
        log::set_max_level(log::LevelFilter::Info);
        misbehave();
    });
    stderr.inspect(|text| assert_each(text, 1));
}

#[test]
fn a_logger_whose_own_calls_fail_does_not_feed_itself() {
    let stderr = in_own_process(|| {
        log::set_logger(&Logger(|_| save())).unwrap();
        log::set_max_level(log::LevelFilter::Info);
        register("inline", Inline).unwrap();
        save();
    });
    stderr.inspect(|text| assert_eq!(text.matches(CHAIN).count(), 2, "{text}"));
}

#[test]
fn the_alternate_form_gives_each_source_once() {
    #[derive(Debug)]
    struct Repeats(io::Error);
    impl fmt::Display for Repeats {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            write!(f, "could not read: {}", self.0)
        }
    }
    impl std::error::Error for Repeats {
        fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
            Some(&self.0)
        }
    }
    #[async_exec("inline", detach)]
    fn read() -> Result<(), Repeats> {
        Err(Repeats(io::Error::other("gone")))
    }

    in_own_process(|| {
        register("inline", Inline).unwrap();
        let texts = Log::default();
        let seen = texts.clone();
        set_error_handler(move |error| seen.push([format!("{error}"), format!("{error:#}")]));
        save();
        read();
        let texts = texts.entries().concat();
        let repeats = "failed: could not read: gone";
        assert_eq!(texts.len(), 4);
        for (text, end) in texts.iter().zip(["failed: could not save", CHAIN, repeats, repeats]) {
            assert!(text.ends_with(end), "{text}");
        }
        let error: JoinError = failure(Inline.submit(|| panic!("torn")));
        assert!(format!("{error:#}").ends_with("panicked: torn"));
    });
}
