//! What one process should do next about one schedule. Times are milliseconds since 1970.
//!
//! A process stores the ticks of its own timing that follow the row's last one. So processes with
//! different timings need not agree, and none of them depends on another that may be gone.
//!
//! Missed ticks are made up for only if the row has the process's timing. A process that finds
//! another there, and has no tick to store, *announces* its own by writing it to the row.
//! Processes that disagree do so at each poll, because none knows when the others leave, and the
//! row must then have the timing of the one that remains.

use std::time::Duration;

use super::POLL_INTERVAL;
use super::progress::Progress;
use super::timing::{Rule, Timing, fixed_delay_in};
use crate::durable::database::driver::ScheduleState;
use crate::durable::state::CallState;

/// Of the ticks that passed while no process ran, this many of the latest are made up for.
pub const MAX_CATCH_UP: usize = 100;

/// Between two looks at whether a `fixed_delay`'s run has ended.
const SHORTEST_WAIT_MS: i64 = 20;

#[derive(Debug, PartialEq)]
pub enum Plan {
    /// How long until it is worth reading the row again.
    Wait(Duration),
    Change(Change),
}

#[derive(Debug, PartialEq)]
pub struct Change {
    pub progress: Progress,
    pub ticks: Vec<i64>,
    /// Whether the call of the row's last tick is deleted.
    pub withdraws_last: bool,
    pub is_announcement: bool,
    pub has_skipped: bool,
}

pub struct Process<'a> {
    pub timing: &'a Timing,
    /// The moment from which this process answers for its timing's ticks, whatever the row says.
    pub since: i64,
    /// Whether the settings have changed the timing since this process last wrote the row. The same
    /// timing in the row may then be from before a pause that the database never heard of.
    pub has_switched: bool,
    pub may_announce: bool,
}

/// The schedule as the database has it.
struct Found {
    now: i64,
    has_row: bool,
    /// If the last tick is still ahead, `last` here is when the wait for it began.
    progress: Progress,
    /// The tick of a `fixed_delay` that is stored before it is due, and can still be withdrawn.
    ahead: Option<i64>,
    call: Option<CallState>,
}

impl Process<'_> {
    pub fn plan(&self, state: &ScheduleState) -> Plan {
        let found = self.interpret(state);
        let Progress { last, initial_delay, .. } = found.progress;
        let floor = self.floor(&found.progress);
        let first_ever = initial_delay.map(|_| (last + self.timing.initial_delay).max(floor));
        match (&self.timing.rule, first_ever) {
            (Rule::Off, _) if !found.has_row => Plan::Wait(POLL_INTERVAL),
            (Rule::Off, _) => self.announce_or_wait(&found, POLL_INTERVAL),
            (Rule::Cron(after), _) => {
                self.store_due(&found, first_ever.unwrap_or(last.max(floor)), after)
            }
            (&Rule::FixedRate(period), _) => {
                let first = first_ever.unwrap_or((last + period).max(floor));
                let after =
                    |moment: i64| first + ((moment - first).div_euclid(period) + 1) * period;
                self.store_due(&found, first - 1, |moment| Some(after(moment)))
            }
            (Rule::FixedDelay(_), Some(first)) if first > found.now => {
                self.announce_or_wait(&found, poll_within(first - found.now))
            }
            (Rule::FixedDelay(_), Some(_)) => Plan::Change(self.store(&found, found.now)),
            (&Rule::FixedDelay(delay), None) => self.follow_run(&found, delay),
        }
    }

    fn interpret(&self, state: &ScheduleState) -> Found {
        let ScheduleState { now, call, was_tried, .. } = *state;
        let mut progress = state.row.as_ref().map(Progress::read).unwrap_or_else(|| Progress {
            last: self.since,
            timing: self.timing.text.clone(),
            since: None,
            initial_delay: Some(self.timing.initial_delay),
        });
        let mut ahead = None;
        if progress.last > now
            && let Some(delay) = fixed_delay_in(&progress.timing)
        {
            if call == Some(CallState::Delayed) && !was_tried {
                ahead = Some(progress.last);
            }
            progress.last = (progress.last - delay).min(now);
        }
        Found { now, has_row: state.row.is_some(), progress, ahead, call }
    }

    /// Whether the row has this process's timing.
    fn is_in(&self, progress: &Progress) -> bool {
        if self.has_switched || progress.timing != self.timing.text {
            return false;
        }
        match (&self.timing.rule, progress.initial_delay, progress.since) {
            (Rule::Off, ..) => true,
            (_, Some(delay), _) => delay == self.timing.initial_delay,
            // The text lacks the system's zone. A last tick that is no match shows it has changed.
            (Rule::Cron(after), None, None) => after(progress.last - 1) == Some(progress.last),
            _ => true,
        }
    }

    /// Nothing before this moment is made up for.
    fn floor(&self, progress: &Progress) -> i64 {
        if self.is_in(progress) {
            progress.since.map_or(i64::MIN, |since| since.min(self.since))
        } else {
            self.since
        }
    }

    /// Stores the latest ticks that are after `from` and due. `after` gives a moment's next tick.
    fn store_due(&self, found: &Found, from: i64, after: impl Fn(i64) -> Option<i64>) -> Plan {
        let (ticks, has_skipped) = latest_ticks(from, found.now, &after);
        match ticks.last() {
            Some(&last) => Plan::Change(Change { ticks, has_skipped, ..self.store(found, last) }),
            None => {
                let wait = after(from).map_or(POLL_INTERVAL, |next| poll_within(next - found.now));
                self.announce_or_wait(found, wait)
            }
        }
    }

    /// The next tick of a `fixed_delay` is stored, with its delay, as soon as the last has finished.
    fn follow_run(&self, found: &Found, delay: i64) -> Plan {
        let Found { now, ref progress, .. } = *found;
        let after_last = (progress.last + delay).max(now);
        match (found.ahead, found.call) {
            (Some(tick), _) if self.is_in(progress) || tick == after_last => {
                Plan::Wait(poll_within(tick - now))
            }
            // A tick is put off only once a poll, so of two delays side by side the shorter holds.
            (Some(tick), _) if after_last > tick && !self.may_announce => {
                Plan::Wait(poll_within(tick - now))
            }
            (Some(tick), _) => Plan::Change(Change {
                is_announcement: after_last > tick,
                ..self.store(found, after_last)
            }),
            // The next run is then late by at most a tenth of the delay, or of this run's time.
            (None, Some(call)) if !call.is_finished() => {
                let longer = delay.max(now - progress.last);
                Plan::Wait(poll_within((longer / 10).max(SHORTEST_WAIT_MS)))
            }
            // Another timing has withdrawn the tick, and the wait goes on from where it began.
            (None, None) if fixed_delay_in(&progress.timing).is_none() => {
                Plan::Change(self.store(found, after_last))
            }
            // The run has ended, or its call was cancelled or purged.
            (None, _) => Plan::Change(self.store(found, now + delay)),
        }
    }

    fn store(&self, found: &Found, tick: i64) -> Change {
        Change {
            progress: Progress::after_tick(tick, &self.timing.text),
            ticks: vec![tick],
            withdraws_last: found.ahead.is_some(),
            is_announcement: false,
            has_skipped: false,
        }
    }

    fn announce_or_wait(&self, found: &Found, wait: Duration) -> Plan {
        if found.has_row && (self.is_in(&found.progress) || !self.may_announce) {
            return Plan::Wait(wait);
        }
        let Progress { last, initial_delay, .. } = found.progress;
        Plan::Change(Change {
            progress: Progress {
                last,
                timing: self.timing.text.clone(),
                since: found.has_row.then_some(self.since),
                initial_delay: initial_delay.map(|_| self.timing.initial_delay),
            },
            ticks: Vec::new(),
            withdraws_last: found.ahead.is_some(),
            is_announcement: found.has_row,
            has_skipped: false,
        })
    }
}

fn poll_within(wait_ms: i64) -> Duration {
    Duration::from_millis(wait_ms.unsigned_abs()).min(POLL_INTERVAL)
}

/// The latest ticks that are after `from` and not after `now`, and whether there were more.
fn latest_ticks(from: i64, now: i64, after: impl Fn(i64) -> Option<i64>) -> (Vec<i64>, bool) {
    if after(from).is_none_or(|first| first > now) {
        return (Vec::new(), false);
    }
    // The window doubles, so that a year's outage costs little more than a minute's.
    let mut window = 1;
    loop {
        let start = (now - window).max(from);
        let ticks = std::iter::successors(after(start), |&tick| after(tick));
        let mut ticks: Vec<_> = ticks.take_while(|&tick| tick <= now).collect();
        let excess = ticks.len().saturating_sub(MAX_CATCH_UP);
        if excess > 0 || start == from {
            return (ticks.split_off(excess), excess > 0);
        }
        window *= 2;
    }
}
