use async_exec::async_exec;

#[async_exec(durable = "work", retry(attempts = 2, timeout = "1s"))]
async fn work() -> Result<(), String> {
    Ok(())
}

fn main() {}
