use async_exec::async_exec;

#[async_exec(limit = 1, per = 1.5)]
fn work() {}

fn main() {
    work();
}
