//! The figures that come from other programs: memory, the cost of monitoring, and build time.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use crate::report::{header, row, verdict};
use crate::sample;

const FUNCTIONS: usize = 200;

pub fn report() -> String {
    let benches = Path::new(env!("CARGO_MANIFEST_DIR"));
    let memory = cargo(benches, &["run", "--release", "--bin", "memory"]);
    let mut text = memory + &monitoring(benches) + "\n";
    text += &header(&["build of 200 functions", "annotated", "plain"]);
    for (profile, flags) in [("debug", &["build"][..]), ("release", &["build", "--release"])] {
        eprint!("\rbuild time, {profile}{:20}\r", "");
        let [annotated, plain] =
            [true, false].map(|annotated| build_time(benches, annotated, flags));
        text += &row([profile.into(), format!("{annotated:.2} s"), format!("{plain:.2} s")]);
    }
    text
}

/// This program against a build of it with the feature `monitor`, in turns.
fn monitoring(benches: &Path) -> String {
    const ROUNDS: usize = 41;
    eprint!("\rthe cost of monitoring\r");
    let build = "build --release --bin compare --features monitor --target-dir target/monitor";
    cargo(benches, &build.split(' ').collect::<Vec<_>>());
    let programs =
        [benches.join("target/monitor/release/compare"), std::env::current_exe().unwrap()];
    let fire = |program: &_| sample::take(program, "thread-fire", "attribute").unwrap();
    let (mut on, mut off): (Vec<_>, Vec<_>) =
        (0..ROUNDS).map(|_| (fire(&programs[0]), fire(&programs[1]))).unzip();
    let [on, off] = [&mut on, &mut off]
        .map(|costs| *costs.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1);
    let measured = format!("{:.2}× the cost ({on:.0} against {off:.0} ns)", on / off);
    row([
        "fire with the feature `monitor`".into(),
        measured,
        "≤ 1.5×".into(),
        verdict(on / off <= 1.5),
    ])
}

fn cargo(folder: &Path, arguments: &[&str]) -> String {
    let mut cargo = Command::new(env!("CARGO"));
    let output =
        cargo.args(arguments).current_dir(folder).env("CARGO_INCREMENTAL", "0").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The best of three builds of the crate alone, a third each of unit, handle and async functions.
fn build_time(benches: &Path, annotated: bool, flags: &[&str]) -> f64 {
    let folder = benches.join("target/build-time");
    fs::create_dir_all(folder.join("src")).unwrap();
    let manifest = "[workspace]\n[package]\nname = 'many'\nedition = '2024'\n\
                    [dependencies]\nasync-exec = { path = '../../../async-exec' }\n";
    fs::write(folder.join("Cargo.toml"), manifest).unwrap();
    let (attribute, handle) = if annotated {
        ("#[async_exec::async_exec]", "async_exec::JoinHandle<usize>")
    } else {
        ("", "usize")
    };
    let function = |n| match n % 3 {
        0 => format!("{attribute} fn f{n}(text: &str) {{ println!(\"{n} {{text}}\"); }}\n"),
        1 => format!("{attribute} fn f{n}(text: &str) -> {handle} {{ text.len() + {n} }}\n"),
        _ => format!("{attribute} async fn f{n}(text: &str) -> usize {{ text.len() + {n} }}\n"),
    };
    let calls: String =
        (0..FUNCTIONS).map(|n| format!("std::hint::black_box(&f{n}(\"a\"));")).collect();
    let source = (0..FUNCTIONS).map(function).collect::<String>() + "fn main() {" + &calls + "}";
    let build = |_| {
        fs::write(folder.join("src/main.rs"), &source).unwrap();
        let started = Instant::now();
        cargo(&folder, flags);
        started.elapsed().as_secs_f64()
    };
    (0..4).map(build).skip(1).fold(f64::MAX, f64::min)
}
