use async_exec::async_exec;

#[async_exec(durable = "work", fallback = |_| ())]
async fn work() {}

fn main() {}
