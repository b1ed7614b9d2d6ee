//! Processes that share one schedule, with a database in memory.

use std::cmp::Ordering;

use super::SECOND;
use crate::durable::database::driver::{ScheduleRow, ScheduleState};
use crate::durable::database::ticks::POLL_INTERVAL;
use crate::durable::database::ticks::plan::{Plan, Process};
use crate::durable::database::ticks::timing::{Rule, Timing};
use crate::durable::format::envelope::millis;
use crate::durable::state::CallState;

/// A database whose calls run as soon as they are due, and have finished a moment later.
#[derive(Default)]
pub struct Cluster {
    pub now: i64,
    pub row: Option<ScheduleRow>,
    pub calls: Vec<i64>,
    pub has_skipped: bool,
    pub writes: usize,
    /// A process of release 4d25371 that runs beside the others, and when it started.
    pub released: Option<(Timing, i64)>,
    pub members: Vec<Member>,
}

/// A process, and what it remembers between two looks.
pub struct Member {
    timing: Timing,
    until: i64,
    since: i64,
    has_switched: bool,
    announced: Option<i64>,
    next_look: i64,
}

impl Cluster {
    /// Starts a process that ends at the given time.
    pub fn start(&mut self, timing: Timing, until: i64) {
        let (since, next_look) = (self.now, self.now);
        self.members.push(Member {
            timing,
            until,
            since,
            has_switched: false,
            announced: None,
            next_look,
        });
    }

    /// Gives every process this timing, as a change of the settings does.
    pub fn switch(&mut self, timing: impl Fn() -> Timing) {
        for member in &mut self.members {
            (member.timing, member.since, member.announced) = (timing(), self.now, None);
            member.has_switched = true;
        }
    }

    /// Starts a process for each timing, and moves the clock to the time at which they end.
    pub fn run<const N: usize>(&mut self, timings: [Timing; N], until: i64) {
        for timing in timings {
            self.start(timing, until);
        }
        let mut members = std::mem::take(&mut self.members);
        while self.now < until {
            self.step_released();
            for member in &mut members {
                if (member.next_look..member.until).contains(&self.now) {
                    self.look(member);
                }
            }
            self.now += SECOND;
        }
        members.retain(|member| member.until > self.now);
        self.members = members;
    }

    fn look(&mut self, member: &mut Member) {
        for _ in 0..3 {
            let Member { ref timing, since, has_switched, announced, .. } = *member;
            let may_announce = announced.is_none_or(|at| self.now - at >= millis(POLL_INTERVAL));
            let process = Process { timing, since, has_switched, may_announce };
            let change = match process.plan(&self.state()) {
                Plan::Change(change) => change,
                Plan::Wait(wait) => {
                    (member.since, member.next_look) = (self.now, self.now + millis(wait));
                    return;
                }
            };
            if change.withdraws_last {
                self.delete_last_call();
            }
            if change.is_announcement {
                member.announced = Some(self.now);
            }
            member.has_switched = false;
            self.row = Some(change.progress.to_row());
            self.calls.extend(change.ticks);
            self.has_skipped |= change.has_skipped;
            self.writes += 1;
        }
        panic!("a process keeps changing the row");
    }

    /// That release reads `timing` only to compare it with its own.
    fn step_released(&mut self) {
        let Some((timing, since)) = &self.released else { return };
        let last = self.row.as_ref().map(|row| row.last_tick);
        let is_same = self.row.as_ref().is_some_and(|row| row.timing == timing.text);
        let floor = if is_same { i64::MIN } else { *since };
        let is_due = |tick: &i64| *tick <= self.now;
        let tick = match &timing.rule {
            Rule::Off => None,
            Rule::FixedRate(period) => {
                Some(last.map_or(floor, |last| (last + period).max(floor))).filter(is_due)
            }
            Rule::Cron(after) => after(last.map_or(floor, |last| last.max(floor))).filter(is_due),
            Rule::FixedDelay(delay) => (self.state().call.is_none_or(CallState::is_finished))
                .then(|| last.map_or(self.now, |last| (self.now + delay).max(last + 1))),
        };
        if let Some(tick) = tick {
            self.row = Some(ScheduleRow { last_tick: tick, timing: timing.text.clone() });
            self.calls.push(tick);
        }
    }

    fn state(&self) -> ScheduleState {
        let tick = self.row.as_ref().map(|row| row.last_tick);
        let state = |tick: i64| match tick.cmp(&self.now) {
            Ordering::Greater => CallState::Delayed,
            Ordering::Equal => CallState::Running,
            Ordering::Less => CallState::Succeeded,
        };
        let call = tick.filter(|tick| self.calls.contains(tick)).map(state);
        ScheduleState { now: self.now, row: self.row.clone(), call, was_tried: false }
    }

    pub fn delete_last_call(&mut self) {
        let last = self.row.as_ref().unwrap().last_tick;
        self.calls.retain(|&tick| tick != last);
    }

    /// The seconds of the ticks that have run.
    pub fn seconds(&self) -> Vec<i64> {
        self.calls.iter().filter(|&&tick| tick < self.now).map(|tick| tick / SECOND).collect()
    }

    /// The minutes of the ticks that have run.
    pub fn minutes(&self) -> Vec<i64> {
        self.seconds().iter().map(|second| second / 60).collect()
    }
}
