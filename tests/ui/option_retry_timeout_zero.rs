use async_exec::async_exec;

#[async_exec(detach, retry(attempts = 2, timeout = "0s"))]
async fn work() -> Result<(), String> {
    Ok(())
}

fn main() {}
