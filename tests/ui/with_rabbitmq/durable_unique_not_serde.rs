use async_exec::prelude::*;

struct Tenant(u64);

#[async_exec(durable = "sync", unique = Tenant(id))]
fn sync(id: u64) {}

fn main() {
    sync(7).join().unwrap();
}
