use async_exec::prelude::*;

#[async_exec(span = parent)]
fn send() {}

fn main() {
    send();
}
