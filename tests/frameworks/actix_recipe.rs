use actix_web::{App, HttpServer, error::ErrorServiceUnavailable, web};
use async_exec::{PoolBuilder, prelude::*};

#[executor]
fn reports() -> PoolBuilder {
    ThreadPool::fixed(2).queue_capacity(100).own_runtime()
}

#[async_exec("reports")]
fn render(id: u64) -> JoinHandle<String> {
    format!("report {id}")
}

async fn report(id: web::Path<u64>) -> actix_web::Result<String> {
    render(*id).await.map_err(|error| {
        eprintln!("{error:#}");
        ErrorServiceUnavailable("try again later")
    })
}

#[actix_web::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let guard = async_exec::start()?;
    let app = || App::new().route("/reports/{id}", web::get().to(report));
    HttpServer::new(app).bind("127.0.0.1:8080")?.run().await?;
    guard.shutdown_async().await;
    Ok(())
}
