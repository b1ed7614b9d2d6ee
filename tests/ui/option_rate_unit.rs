use async_exec::async_exec;

#[async_exec(rate = "100/d")]
fn work() {}

fn main() {
    work();
}
