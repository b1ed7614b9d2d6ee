use async_exec::{PoolBuilder, prelude::*};

#[executor]
fn mail() -> PoolBuilder {
    ThreadPool::fixed(2).queue_capacity(100)
}

#[async_exec("mail")] // The body gives a String, and the caller gets a handle to it.
fn render(order: u64) -> JoinHandle<String> {
    format!("invoice {order} (rendered on {})", std::thread::current().name().unwrap())
}

#[async_exec("mail", detach)] // No one waits, so an `Err` goes to the error handler.
async fn send(to: &str, text: &str) -> Result<(), String> {
    if !to.contains('@') {
        return Err(format!("{to} is not an address"));
    }
    println!("sent {text} to {to}");
    Ok(())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let _guard = async_exec::start()?; // Checks the pool names. Its drop waits for the calls.
    async_exec::set_error_handler(|error| println!("handled: {error}"));

    let invoice = render(7).await?;
    send("ann@example.com", &invoice);
    send("nobody", &invoice);
    Ok(())
}
