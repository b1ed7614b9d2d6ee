use async_exec::async_exec;

#[async_exec(max_waiting = 1)]
fn work() {}

fn main() {
    work();
}
