use async_exec::async_exec;

#[async_exec(timeout = seconds)]
pub fn work(seconds: u64) {}

fn main() {}
