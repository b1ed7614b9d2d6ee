use async_exec::prelude::*;

#[async_exec(durable = "send", rate = "1/s")]
fn send(order: u64) {}

fn main() {
    send(7).join().unwrap();
}
