//! What functions with no calls cost a worker. It needs Linux.
//!
//! PostgreSQL is reached with a round trip of 2 ms, and through `POOLED_URL` if that is set.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use async_exec::async_exec;
use async_exec::durable::Worker;

use crate::application::Application;
use crate::link::Link;
use crate::ours::Ours;
use crate::{CALLS, Queue, ROUNDS, STARTED, await_finished, median};

const ROUND_TRIP: Duration = Duration::from_millis(2);
const REST: Duration = Duration::from_secs(5);

macro_rules! idle_functions {
    ($($name:tt)*) => {
        const IDLE_FUNCTIONS: &[&str] = &[$($name),*];
        $(const _: () = {
            #[allow(dead_code, reason = "it has no calls")]
            #[async_exec(durable = $name)]
            fn idle() {}
        };)*
    };
}

idle_functions! {
    "idle-0" "idle-1" "idle-2" "idle-3" "idle-4" "idle-5" "idle-6" "idle-7" "idle-8" "idle-9"
    "idle-10" "idle-11" "idle-12" "idle-13" "idle-14" "idle-15" "idle-16" "idle-17" "idle-18"
    "idle-19" "idle-20" "idle-21" "idle-22" "idle-23" "idle-24" "idle-25" "idle-26" "idle-27"
    "idle-28" "idle-29" "idle-30" "idle-31" "idle-32" "idle-33" "idle-34" "idle-35" "idle-36"
    "idle-37" "idle-38" "idle-39" "idle-40" "idle-41" "idle-42" "idle-43" "idle-44" "idle-45"
    "idle-46" "idle-47" "idle-48" "idle-49" "idle-50" "idle-51" "idle-52" "idle-53" "idle-54"
    "idle-55" "idle-56" "idle-57" "idle-58" "idle-59"
}

pub fn measure(application: &Application) {
    let link = matches!(application, Application::Postgres(..)).then(|| {
        let pooled = std::env::var("POOLED_URL").map(|url| url + "?sslmode=disable");
        let link = Link::to(&pooled.unwrap_or_else(|_| application.url()));
        link.set_latency(ROUND_TRIP / 2);
        link
    });
    let url = link.as_ref().map_or_else(|| application.url(), |link| link.url().into());
    application.run("CREATE TABLE IF NOT EXISTS bench_orders (number integer)");

    println!("| idle functions | run a second | % of a core with no calls |");
    for functions in [&[], IDLE_FUNCTIONS] {
        let rounds = (0..ROUNDS).map(|_| round(application, &url, functions));
        let (rates, shares) = rounds.unzip();
        println!("| {} | {:.0} | {:.1} |", functions.len(), median(rates), 100.0 * median(shares));
    }
    application.run("DROP TABLE bench_orders");
}

/// Gives the busy function's calls a second, and then the share of a core that the process takes.
fn round(application: &Application, url: &str, idle_functions: &[&str]) -> (f64, f64) {
    let mut queue = Ours::through(application, url.into());
    queue.send(CALLS);
    application.tidy();
    for name in idle_functions {
        Worker::new().function(name).start().unwrap();
    }
    STARTED.store(0, Relaxed);
    let began = Instant::now();
    queue.start_worker();
    await_finished(application, &queue, CALLS);
    let rate = CALLS as f64 / began.elapsed().as_secs_f64();

    let (began, used) = (Instant::now(), processor_time());
    while began.elapsed() < REST {
        // On SQLite, any commit of the application makes a worker look for calls.
        application.run("INSERT INTO bench_orders VALUES (1)");
        std::thread::sleep(Duration::from_millis(20));
    }
    (rate, (processor_time() - used).div_duration_f64(began.elapsed()))
}

/// What this process has used, in user mode and in the kernel.
fn processor_time() -> Duration {
    let stat = std::fs::read_to_string("/proc/self/stat").unwrap();
    let after_name = stat.rsplit_once(')').unwrap().1;
    let times = after_name.split_whitespace().skip(11).take(2);
    let hundredths: u64 = times.map(|time| time.parse::<u64>().unwrap()).sum();
    Duration::from_millis(10 * hundredths)
}
