use argon2::{Argon2, PasswordHasher};
use async_exec::{PoolBuilder, prelude::*};

#[executor]
fn cpu() -> PoolBuilder {
    ThreadPool::fixed(2).queue_capacity(8)
}

#[async_exec("cpu")]
pub fn hash(password: &str) -> JoinHandle<String> {
    let hash = Argon2::default().hash_password(password.as_bytes());
    hash.expect("the system has random bytes for a salt").to_string()
}
