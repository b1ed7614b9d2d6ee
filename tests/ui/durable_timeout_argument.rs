use async_exec::async_exec;

#[async_exec(durable = "work", timeout = limit)]
fn work(limit: std::time::Duration) {}

fn main() {}
