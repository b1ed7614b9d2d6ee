use async_exec::async_exec;

#[async_exec(fallback = |_| 0)]
fn work() -> async_exec::JoinHandle<u8> {
    1
}

fn main() {}
