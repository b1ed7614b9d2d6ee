use async_exec::async_exec;

#[async_exec(fallback = |_| "none")]
pub async fn work() -> u8 {
    1
}

fn main() {}
