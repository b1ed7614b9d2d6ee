//! The thread that evaluates the rules, if any, for every executor. No call ever waits for it.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, Instant, SystemTime};

use async_exec_runtime::expansion::inventory;
use async_exec_runtime::integration::{
    Reconfiguration, Service, contain, error, executors, lock, log, reconfigurations,
};
use async_exec_runtime::monitor::ExecutorReport;
use async_exec_runtime::{Changes, Error, ExecutorRef};

use super::alarm::Alarm;
use super::attribution::CountHistory;
use super::plan::{Index, Placed, Plan};
use super::rule::{AlarmKind, Rule};
use super::sink::Sink;
use super::sink_queue::Message;
use super::trigger::{Transition, Trigger};
use crate::monitor::origin::Origin;

const INTERVAL: Duration = Duration::from_millis(100);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);
const RECENT: usize = 100;

struct Evaluator {
    plan: Arc<Plan>,
    has_thread: bool,
    states: HashMap<String, ExecutorState>,
    history: CountHistory,
    last_change: u64,
    recent: VecDeque<Arc<Alarm>>,
    /// Made afresh by each evaluation, so that a rule or an executor that is gone leaves nothing.
    firing: Vec<Arc<Alarm>>,
}

/// What is remembered of one executor.
#[derive(Default)]
struct ExecutorState {
    /// The reading of each kind at the last evaluation.
    readings: HashMap<AlarmKind, u64>,
    /// By kind and position, so that editing a rule does not end its silence.
    triggers: HashMap<(AlarmKind, usize), Trigger>,
    /// The latest alarm of each trigger.
    latest: HashMap<(AlarmKind, usize), Arc<Alarm>>,
}

static EVALUATOR: LazyLock<Mutex<Evaluator>> = LazyLock::new(|| {
    let (states, history, recent, firing) = Default::default();
    let plan = Arc::new(Plan::new());
    Mutex::new(Evaluator {
        plan,
        has_thread: false,
        states,
        history,
        last_change: 0,
        recent,
        firing,
    })
});

inventory::submit! { Service { check, begin_drain: evaluate, end_drain: flush } }

pub(super) fn install(
    origin: Origin,
    rules: Vec<Rule>,
    sinks: Vec<(String, Sink)>,
) -> Result<(), Error> {
    let mut evaluator = lock(&EVALUATOR);
    let plan = evaluator.plan.with(origin, rules, &sinks);
    if !plan.is_idle() && !evaluator.has_thread {
        let spawned = std::thread::Builder::new().name("async-exec-alarms".into()).spawn(run);
        spawned.map_err(|cause| error(format!("the alarms' thread could not start: {cause}")))?;
        evaluator.has_thread = true;
    }
    if evaluator.plan.is_idle() && !plan.is_idle() {
        evaluator.reset();
    }
    let earlier = std::mem::replace(&mut evaluator.plan, Arc::new(plan));
    drop(evaluator);
    contain("an alarm sink's destructor", || drop(earlier));
    Ok(())
}

/// The last hundred alarms and recoveries, oldest first.
#[cfg(feature = "admin")]
pub(in crate::monitor) fn recent() -> Vec<Arc<Alarm>> {
    lock(&EVALUATOR).recent.iter().cloned().collect()
}

/// The alarms that have not recovered.
#[cfg(feature = "admin")]
pub(in crate::monitor) fn firing() -> Vec<Arc<Alarm>> {
    lock(&EVALUATOR).firing.clone()
}

fn run() {
    loop {
        std::thread::sleep(INTERVAL);
        evaluate();
        let mut evaluator = lock(&EVALUATOR);
        if evaluator.plan.is_idle() {
            evaluator.has_thread = false;
            return;
        }
    }
}

fn evaluate() {
    // Taken and dropped outside the lock: the last handle to an executor runs user code.
    let executors = executors();
    let problems = lock(&EVALUATOR).evaluate(&executors);
    problems.iter().for_each(|problem| log::warn(problem));
}

fn check() -> Vec<Error> {
    let plan = Arc::clone(&lock(&EVALUATOR).plan);
    plan.rules().filter_map(|(rule, _)| rule.unknown_executor()).collect()
}

/// The last alarms before an exit are often the ones that explain it.
fn flush() {
    let mut evaluator = lock(&EVALUATOR);
    // A later `start()` builds new executors, which count from 0.
    evaluator.states.clear();
    let (plan, deadline) = (Arc::clone(&evaluator.plan), Instant::now() + FLUSH_TIMEOUT);
    drop(evaluator);
    for queue in plan.queues().into_iter().filter(|queue| !queue.await_empty(deadline)) {
        log::warn(&format!("alarm sink `{}` still has alarms to deliver", queue.name));
    }
}

/// A percentage, or a count since the executor was built.
fn reading(kind: AlarmKind, report: &ExecutorReport) -> u64 {
    let stats = &report.stats;
    let percent = |part: usize, whole| (part as u64 * 100).checked_div(whole as u64).unwrap_or(0);
    match kind {
        AlarmKind::Liveness => percent(stats.active, stats.max_threads).min(100),
        AlarmKind::Capacity => percent(stats.queued, stats.queue_capacity.unwrap_or(0)),
        // What is not a pool has no policy.
        AlarmKind::Reject if stats.max_threads == 0 => stats.rejected,
        AlarmKind::Reject => stats.overflowed + stats.expired,
        AlarmKind::RunTimeout => report.run_timeouts,
        AlarmKind::QueueTimeout => report.queue_timeouts,
        AlarmKind::Change => 0,
    }
}

impl Evaluator {
    fn reset(&mut self) {
        let state = |report: ExecutorReport| {
            let readings = AlarmKind::ALL.map(|kind| (kind, reading(kind, &report))).into();
            (report.stats.name, ExecutorState { readings, ..Default::default() })
        };
        self.history = CountHistory::default();
        self.history.record(Duration::ZERO, Instant::now());
        self.states = async_exec_runtime::monitor::executors().into_iter().map(state).collect();
        self.last_change = reconfigurations().last().map_or(0, |last| last.number);
    }

    /// Gives lines for the log.
    fn evaluate(&mut self, executors: &[ExecutorRef]) -> Vec<String> {
        let (plan, now) = (Arc::clone(&self.plan), Instant::now());
        self.firing.clear();
        if plan.is_idle() {
            return Vec::new();
        }
        let mut changes = reconfigurations();
        changes.retain(|change| change.number > self.last_change);
        self.last_change = changes.last().map_or(self.last_change, |last| last.number);

        let (rules, mut problems) = (plan.index(), Vec::new());
        for executor in executors {
            for (placed, alarm) in self.evaluate_executor(&rules, executor, &changes, now) {
                let message = Message { alarm, mentions: placed.0.mentions.clone() };
                self.recent.push_back(Arc::clone(&message.alarm));
                let queues = plan.queues_for(placed).into_iter();
                problems.extend(queues.filter_map(|queue| queue.push(message.clone())));
            }
        }
        self.recent.drain(..self.recent.len().saturating_sub(RECENT));
        let counted = plan.rules().filter(|(rule, _)| !rule.kind.is_level());
        let longest = counted.map(|(rule, _)| rule.window).max().filter(|window| !window.is_zero());
        longest.inspect(|&window| self.history.record(window, now));
        problems
    }

    fn evaluate_executor<'a>(
        &mut self,
        rules: &Index<'a>,
        executor: &ExecutorRef,
        changes: &[Reconfiguration],
        now: Instant,
    ) -> Vec<(Placed<'a>, Arc<Alarm>)> {
        let report = executor.report();
        let state = self.states.entry(executor.name().into()).or_default();
        // A reconfiguration names a pool by its own name, which need not be the registered one.
        let is_own = |change: &&Reconfiguration| {
            executor.as_pool().is_some_and(|pool| pool.stats().name == change.pool)
        };
        let mut alarms = Vec::new();
        for kind in AlarmKind::ALL {
            let reading = reading(kind, &report);
            let new = reading.saturating_sub(state.readings.insert(kind, reading).unwrap_or(0));
            for (index, placed) in rules.rules_for(executor.name(), kind).into_iter().enumerate() {
                let (rule, trigger) = (placed.0, state.triggers.entry((kind, index)).or_default());
                let mut raise = |transition: Option<Transition>, changes: &Changes| {
                    let (value, recovered, blamed) = match transition {
                        Some(Transition::Fire(n)) => {
                            (n, false, self.history.top_functions(rule, &report, now))
                        }
                        Some(Transition::Recover(n)) => (n, true, Vec::new()),
                        None => return,
                    };
                    let Rule { threshold, window, .. } = *rule;
                    let (at, report, changes) =
                        (SystemTime::now(), report.clone(), changes.clone());
                    let alarm = Arc::new(Alarm {
                        kind,
                        recovered,
                        at,
                        value,
                        threshold,
                        window,
                        report,
                        blamed,
                        changes,
                    });
                    state.latest.insert((kind, index), Arc::clone(&alarm));
                    alarms.push((placed, alarm));
                };
                match kind {
                    AlarmKind::Change => (changes.iter().filter(is_own))
                        .for_each(|change| raise(trigger.change(rule, now), &change.changes)),
                    _ if kind.is_level() => {
                        raise(trigger.level(rule, reading, now), &Changes::default())
                    }
                    _ => raise(trigger.events(rule, new, now), &Changes::default()),
                }
                // A change is over as soon as it has happened.
                if trigger.is_firing() && kind != AlarmKind::Change {
                    self.firing.extend(state.latest.get(&(kind, index)).cloned());
                }
            }
        }
        alarms
    }
}
