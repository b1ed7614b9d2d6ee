//! The results as Markdown.

use std::path::Path;

use crate::{OURS, OURS_ONLY, POOLS, SERVICE, Samples, THREADS};

/// The least that the best peer's cost may be, divided by ours.
const TARGETS: [(&str, f64); 20] = [
    ("fire", 1.5),
    ("fire-span", 1.1),
    ("await", 1.3),
    ("await-span", 1.1),
    ("await-alone", 0.8),
    ("timeout", 1.0),
    ("keyed", 0.5),
    ("wake", 0.6),
    ("timers", 1.0),
    ("echo", 0.6),
    ("echo-own", 0.9),
    ("thread-fire", 2.5),
    ("thread-fire4", 1.5),
    ("thread-join", 2.0),
    ("pingpong", 5.0),
    ("nested", 1.0),
    ("pingpong-busy", 1.0 / 1.3),
    ("yield", 1.0 / 1.3),
    ("cold-p50", 1.0 / 1.3),
    ("paced-cpu", 1.0 / 1.3),
];

pub fn median(samples: &Samples, workload: &'static str, pool: &'static str) -> Option<f64> {
    samples.get(&(workload, pool)).map(|costs| costs[costs.len() / 2])
}

pub fn best_peer(samples: &Samples, workload: &'static str) -> Option<(&'static str, f64)> {
    let peers = POOLS[OURS..]
        .iter()
        .filter_map(|&(pool, _)| Some((pool, median(samples, workload, pool)?)));
    peers.min_by(|a, b| a.1.total_cmp(&b.1))
}

fn cell(costs: &[f64]) -> String {
    let [low, middle, high] = [1, 2, 3].map(|quarter| costs[costs.len() * quarter / 4]);
    format!("{middle:.0} ±{:.0}%", (high - low) / middle * 50.0)
}

pub fn row(cells: impl IntoIterator<Item = impl ToString>) -> String {
    cells.into_iter().map(|cell| format!("| {} ", cell.to_string())).collect::<String>() + "|\n"
}

pub fn header(cells: &[&str]) -> String {
    row(cells) + &row(cells.iter().map(|_| "---"))
}

pub fn verdict(is_met: bool) -> String {
    if is_met { "met" } else { "**missed**" }.into()
}

pub fn tables(samples: &Samples, rounds: usize) -> String {
    let pools = POOLS.map(|(name, _)| name);
    let mut text = format!(
        "Nanoseconds per task: the median of {rounds} rounds, ± half the interquartile range. {}\n\n{}",
        hardware(),
        header(&[&["workload"], &pools[..]].concat()),
    );
    for workload in SERVICE.into_iter().chain(THREADS).chain(OURS_ONLY) {
        let cells = pools.map(|pool| samples.get(&(workload, pool)).map(|costs| cell(costs)));
        if cells.iter().any(Option::is_some) {
            text += &row([workload.into()].into_iter().chain(cells.map(Option::unwrap_or_default)));
        }
    }
    text + "\n" + &targets(samples)
}

fn targets(samples: &Samples) -> String {
    let ours = |workload| median(samples, workload, "attribute");
    let mut text = header(&["through the attribute", "measured", "target", ""]);
    for (workload, target) in TARGETS {
        let Some((ours, (peer, theirs))) = ours(workload).zip(best_peer(samples, workload)) else {
            continue;
        };
        let ratio = theirs / ours;
        let (measured, wanted) =
            (format!("{ratio:.2}× the speed of {peer}"), format!("≥ {target:.2}×"));
        text += &row([workload.into(), measured, wanted, verdict(ratio >= target)]);
    }
    if let Some(share) = ours("20us-tasks").map(|cost| 100.0 * 20_000.0 / cost) {
        text += &row([
            "20us-tasks".into(),
            format!("{share:.0}% of ideal"),
            "≥ 90%".into(),
            verdict(share >= 90.0),
        ]);
    }
    let direct = |workload| median(samples, workload, "direct");
    for (what, cost, base, most) in [
        ("1M queued against 100k", ours("queued-1m"), ours("queued-100k"), 1.5),
        ("64 workers against 2", ours("fire-64-workers"), ours("thread-fire"), 1.5),
        ("fire against a direct call", ours("thread-fire"), direct("thread-fire"), 1.1),
        ("join against a direct call", ours("thread-join"), direct("thread-join"), 1.1),
        ("pingpong against a direct call", ours("pingpong"), direct("pingpong"), 1.1),
    ] {
        if let Some(ratio) = cost.zip(base).map(|(cost, base)| cost / base) {
            text += &row([
                what.into(),
                format!("{ratio:.2}× the cost"),
                format!("≤ {most}×"),
                verdict(ratio <= most),
            ]);
        }
    }
    text
}

fn hardware() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let rustc = std::process::Command::new("rustc").arg("-V").output().unwrap().stdout;
    let rustc = String::from_utf8_lossy(&rustc);
    format!(
        "{} cores of {}, {}, Rust {}, the system's allocator.",
        std::thread::available_parallelism().unwrap(),
        model.map_or(std::env::consts::ARCH, |(_, model)| model),
        std::env::consts::OS,
        rustc.split(' ').nth(1).unwrap_or("?"),
    )
}

/// Replaces what stands between the two markers in the manual's page.
pub fn write_docs(text: &str, chart: &str) {
    const MARKER: &str = "<!-- results -->";
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs");
    let page = std::fs::read_to_string(docs.join("performance.md")).unwrap();
    let [before, _, after] = *page.split(MARKER).collect::<Vec<_>>() else { panic!("two markers") };
    std::fs::write(
        docs.join("performance.md"),
        format!("{before}{MARKER}\n{text}\n{MARKER}{after}"),
    )
    .unwrap();
    std::fs::write(docs.join("performance.svg"), chart).unwrap();
}
