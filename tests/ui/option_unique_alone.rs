use async_exec::prelude::*;

#[async_exec(unique = order)]
fn send(order: u64) {}

fn main() {
    send(7);
}
