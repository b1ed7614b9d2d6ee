//! An envelope with its call's past.

use std::sync::Arc;

/// At RabbitMQ, all of a message's properties must fit in one frame of as little as 4,096 bytes.
const MAX_REASON: usize = 2000;

#[derive(Clone)]
pub struct Message {
    /// Empty if someone else's message has none.
    pub id: String,
    pub body: Arc<[u8]>,
    /// How often the body may have started.
    pub attempts: u32,
    /// How many of those count against `retry`.
    pub failures: u32,
    /// Why it is dead.
    pub reason: Option<String>,
}

/// As much of a failure's text as is stored.
pub fn shorten(reason: &str) -> &str {
    &reason[..reason.floor_char_boundary(MAX_REASON)]
}
