use async_exec::async_exec;

#[async_exec(rate = 100)]
fn work() {}

fn main() {
    work();
}
