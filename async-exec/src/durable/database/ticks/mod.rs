//! Storing the ticks of durable schedules, with no leader.
//!
//! One task reads the rows of all the process's schedules in one request. `plan` works out what
//! each needs, from its `timing` in this process, its `progress` and the database's clock. Ticks
//! are added in the transaction that changes the row, and only if no one else has changed it.

mod plan;
mod progress;
#[cfg(test)]
mod tests;
mod timing;

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_exec_runtime::integration::{StoredSchedule, log};
use tokio::time::{sleep, timeout};

use self::plan::{Change, MAX_CATCH_UP, Plan, Process};
use self::timing::Timing;
use super::driver::{Advance, ScheduleState, Wakeup};
use super::link::{Failures, Link};
use crate::durable::backend::NewCall;
use crate::durable::error::StoreError;
use crate::durable::format::envelope::{Options, Writer, millis};

/// How soon a change of the settings is seen, and another process's change to a row. A process
/// announces one timing no more often than this, which bounds the writes of those that disagree.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

pub async fn run(link: Arc<Link>, schedules: Vec<StoredSchedule>) {
    let mut schedules: Vec<_> = schedules.into_iter().map(Schedule::new).collect();
    let mut failures = Failures::default();
    while let Some(next_look) = schedules.iter_mut().map(Schedule::follow_settings).min() {
        let wait = next_look.saturating_duration_since(Instant::now());
        if !wait.is_zero() {
            sleep(wait.min(POLL_INTERVAL)).await;
        } else if let Err(error) = look(&link, &mut schedules).await {
            // The rows will tell whether a change was made.
            following_settings(&mut schedules, sleep(link.on_failure(&error, &mut failures))).await;
        } else {
            failures = Failures::default();
        }
    }
}

/// A wait for the database may outlast a whole pause in the settings, which must not go unseen.
async fn following_settings<T>(schedules: &mut [Schedule], wait: impl Future<Output = T>) -> T {
    let mut wait = pin!(wait);
    loop {
        if let Ok(output) = timeout(POLL_INTERVAL, &mut wait).await {
            return output;
        }
        for schedule in &mut *schedules {
            schedule.follow_settings();
        }
    }
}

async fn look(link: &Link, schedules: &mut [Schedule]) -> Result<(), StoreError> {
    let asked = Instant::now();
    let names = schedules.iter().map(|schedule| schedule.declared.name).collect();
    let states = following_settings(schedules, link.driver.schedules(names)).await?;
    let answered = Instant::now();
    let mut result = Ok(());
    for (index, state) in states.into_iter().enumerate() {
        let schedule = &mut schedules[index];
        // A timing that is newer than the question has a look of its own coming.
        if schedule.adopted > asked {
            continue;
        }
        match schedule.plan(&state, asked) {
            Plan::Wait(wait) => schedule.next_look = answered + wait,
            Plan::Change(change) => {
                schedule.next_look = answered;
                let (name, is_announcement) = (schedule.declared.name, change.is_announcement);
                match following_settings(schedules, apply(link, name, state, change)).await {
                    Ok(true) if schedules[index].adopted <= asked => {
                        schedules[index].note_write(is_announcement);
                    }
                    // One schedule that fails holds up no other.
                    outcome => result = result.and(outcome.map(drop)),
                }
            }
        }
    }
    result
}

/// A schedule, and what this process has done about its present timing.
struct Schedule {
    declared: StoredSchedule,
    timing: Timing,
    adopted: Instant,
    /// See [`Process::since`]. It is known once the database has told its time.
    since: Option<i64>,
    /// See [`Process::has_switched`].
    has_switched: bool,
    announced: Option<Instant>,
    next_look: Instant,
}

impl Schedule {
    fn new(declared: StoredSchedule) -> Self {
        let (timing, now) = (Timing::of(&declared), Instant::now());
        Self {
            declared,
            timing,
            adopted: now,
            since: None,
            has_switched: false,
            announced: None,
            next_look: now,
        }
    }

    /// Gives when the row should next be read.
    fn follow_settings(&mut self) -> Instant {
        let timing = Timing::of(&self.declared);
        if (&timing.text, timing.initial_delay) != (&self.timing.text, self.timing.initial_delay) {
            self.adopted = Instant::now();
            self.next_look = self.adopted;
            (self.since, self.announced) = (None, None);
        }
        self.has_switched |= timing.text != self.timing.text;
        self.timing = timing;
        self.next_look
    }

    /// `asked` is from before the database read its clock, so `since` is never too early.
    fn plan(&mut self, state: &ScheduleState, asked: Instant) -> Plan {
        let since = *self.since.get_or_insert_with(|| state.now - millis(asked - self.adopted));
        let may_announce = self.announced.is_none_or(|at| at.elapsed() >= POLL_INTERVAL);
        let (timing, has_switched) = (&self.timing, self.has_switched);
        let plan = Process { timing, since, has_switched, may_announce }.plan(state);
        if matches!(plan, Plan::Wait(_)) {
            self.since = Some(state.now);
        }
        plan
    }

    fn note_write(&mut self, is_announcement: bool) {
        self.has_switched = false;
        if is_announcement {
            self.announced = Some(Instant::now());
        }
    }
}

/// Gives whether the change was made.
async fn apply(
    link: &Link,
    name: &'static str,
    state: ScheduleState,
    change: Change,
) -> Result<bool, StoreError> {
    let withdrawn = state.row.as_ref().filter(|_| change.withdraws_last);
    let advance = Advance {
        name,
        withdrawn: withdrawn.map(|row| id(name, row.last_tick)),
        from: state.row,
        to: change.progress.to_row(),
        calls: change.ticks.iter().filter_map(|&tick| call(name, tick, state.now)).collect(),
    };
    if !link.driver.advance(advance).await? {
        return Ok(false);
    }
    match change.ticks.last() {
        Some(&tick) if tick > state.now => link.wake(Wakeup::Delayed(name)),
        Some(_) => link.wake(Wakeup::Waiting(name)),
        None => {}
    }
    if change.has_skipped {
        log::warn(&format!(
            "the schedule `{name}` has missed more than {MAX_CATCH_UP} ticks, and makes up for \
             the latest {MAX_CATCH_UP}"
        ));
    }
    Ok(true)
}

/// The id of a tick's call, which is the same in every process.
fn id(function: &str, tick: i64) -> String {
    format!("{function}@{tick}")
}

/// It is always `Some`, because the call has no size limit to pass.
fn call(function: &'static str, tick: i64, now: i64) -> Option<NewCall> {
    let options = Options { delay_ms: (tick > now).then_some(tick - now), ..Options::default() };
    let id = id(function, tick);
    let envelope = Writer::new(&id, function, usize::MAX).finish(&options, None).ok()?.into();
    Some(NewCall { function, id, envelope, options })
}
