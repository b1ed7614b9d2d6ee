use async_exec::scheduled;

const SECONDS: u64 = 5;

#[scheduled(fixed_rate = SECONDS)]
fn beat() {}

fn main() {}
