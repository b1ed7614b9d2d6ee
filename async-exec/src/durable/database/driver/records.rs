//! What users and operators ask about calls, and do to them.

use super::Answer;
use crate::durable::format::message::Message;
use crate::durable::state::CallState;

pub trait Records {
    fn state(&self, id: String) -> Answer<'_, Option<CallState>>;

    fn cancel(&self, id: String) -> Answer<'_, bool>;

    fn dead_calls(&self, function: String, limit: i64) -> Answer<'_, Vec<Message>>;

    fn has_calls(&self, function: String) -> Answer<'_, bool>;

    fn resend(&self, function: String, ids: Vec<String>) -> Answer<'_, usize>;

    /// How many calls wait, are delayed, run and are dead, and then the milliseconds for which the
    /// oldest has been due. A delayed call that is due waits, even if no worker has swept it yet.
    fn backlog(&self, function: &'static str) -> Answer<'_, [i64; 5]>;
}
