//! Allocations per call, and the memory of a burst, as rows for the table of targets. The caller is
//! a tokio task inside a span, and a unit call has 96 bytes of captures.

use std::hint::black_box;
use std::time::Duration;

use async_exec::prelude::*;
use async_exec_benches::{Counting, resident};

#[global_allocator]
static HEAP: Counting = Counting::new();

#[async_exec]
fn unit(payload: [u64; 12]) {
    black_box(payload);
}

#[async_exec]
fn handle(payload: [u64; 3]) -> JoinHandle<u64> {
    payload[0]
}

#[async_exec]
async fn polled(payload: [u64; 3]) -> JoinHandle<u64> {
    payload[0]
}

fn row(what: &str, measured: String, target: &str, is_met: bool) {
    println!("| {what} | {measured} | {target} | {} |", if is_met { "met" } else { "**missed**" });
}

fn main() {
    tracing::subscriber::set_global_default(tracing_subscriber::registry()).unwrap();
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).build().unwrap();
    runtime
        .block_on(runtime.spawn(async { tracing::info_span!("request").in_scope(measure) }))
        .unwrap();
}

fn measure() {
    let pool = ThreadPool::fixed(2).prestart(true).build().unwrap();
    async_exec::register("only", pool.clone()).unwrap();
    let await_idle = || {
        while pool.stats().active > 0 {
            std::thread::sleep(Duration::from_millis(1));
        }
        std::thread::sleep(Duration::from_millis(50));
    };

    type Call = fn(u64);
    let calls: [(_, f64, Call); 3] = [
        ("a unit call", 0.0, |n| unit([n; 12])),
        ("a handle", 1.0, |n| _ = handle([n; 3]).join()),
        ("an async body", 1.0, |n| _ = polled([n; 3]).join()),
    ];
    for (what, target, call) in calls {
        call(0);
        let before = HEAP.allocations();
        (0..100_000).for_each(call);
        let each = (HEAP.allocations() - before) as f64 / 100_000.0;
        await_idle();
        row(
            &format!("allocations for {what}"),
            format!("{each:.3}"),
            &target.to_string(),
            each.round() == target,
        );
    }

    let (heap, rss) = (HEAP.bytes(), resident());
    pool.pause();
    (0..1_000_000).for_each(|n| unit([n; 12]));
    let (each, peak) = ((HEAP.bytes() - heap) as f64 / 1e6, resident() - rss);
    row("a queued unit task", format!("{each:.1} bytes"), "≤ 128", each <= 128.0);
    pool.resume();
    await_idle();
    let (heap, rss) = (HEAP.bytes().saturating_sub(heap) >> 10, resident().saturating_sub(rss));
    let left = format!("{heap} KiB of heap; {rss} of {peak} KiB resident");
    row("left after a burst of 1M", left, "given back", heap.max(rss) < peak / 20);
}
