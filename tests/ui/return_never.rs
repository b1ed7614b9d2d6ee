use async_exec::async_exec;

#[async_exec]
async fn work() -> ! {
    panic!()
}

fn main() {}
