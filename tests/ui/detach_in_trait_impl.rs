use async_exec::async_exec;

trait Notify {
    fn send(&self, to: String) -> Result<(), String>;
}

#[derive(Clone)]
struct Mailer;

impl Notify for Mailer {
    #[async_exec(detach)]
    fn send(&self, to: String) -> Result<(), String> {
        Err(to)
    }
}

fn main() {
    let _ = Mailer.send("ann".into());
}
