use async_exec::async_exec;

#[async_exec(per = 1)]
fn work() {}

fn main() {
    work();
}
