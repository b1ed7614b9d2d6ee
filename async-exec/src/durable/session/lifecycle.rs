//! How far the guard's drain has come.

use tokio::sync::watch;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Open,
    /// Executors drain. No call is taken or started.
    Draining,
    /// Executors have stopped. The last acknowledgements go out, and the last confirms come.
    Flushing,
    Closed,
}

#[derive(Clone)]
pub struct Lifecycle(watch::Receiver<Phase>);

impl Lifecycle {
    pub fn new() -> (watch::Sender<Phase>, Self) {
        let (sender, receiver) = watch::channel(Phase::Open);
        (sender, Self(receiver))
    }

    pub fn is_open(&self) -> bool {
        *self.0.borrow() == Phase::Open
    }

    pub async fn reached(&self, phase: Phase) {
        // With the sender gone, the session is closed too.
        drop(self.0.clone().wait_for(|now| *now >= phase).await);
    }

    /// Gives `None` if the phase is reached before the future ends.
    pub async fn before<T>(&self, phase: Phase, future: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            () = self.reached(phase) => None,
            value = future => Some(value),
        }
    }
}
