use async_exec::async_exec;

#[async_exec(detach, retry(attempts = 2, timeout = "1s"))]
fn work() -> Result<(), String> {
    Ok(())
}

fn main() {}
