//! Each rule, on small histories that break it and on their nearest neighbours that do not.

use super::Rule::{self, *};
use super::check;
use crate::history::State::{self, *};
use crate::history::{Answer, Effect, Entry, Event, Millis, ProcessId, Row};
use crate::workload::{Call, Ending, Function, failure_of};

const LEASE: Millis = 3000;

/// A history in the making. Its steps are about the call that was made last.
#[derive(Clone, Default)]
struct Script {
    entries: Vec<Entry>,
    call: String,
}

impl Script {
    fn add(mut self, at: Millis, event: Event) -> Self {
        self.entries.push(Entry { at, event });
        self
    }

    fn made(mut self, at: Millis, call: Call, answer: Answer) -> Self {
        self.call = format!("call-{at}");
        let answered = Event::Answered { call: self.call.clone(), answer, detail: String::new() };
        let made = Event::Made(Call { id: self.call.clone(), ..call });
        self.add(at, made).add(at + 5, answered)
    }

    fn row(self, at: Millis, row: Row) -> Self {
        let call = self.call.clone();
        self.add(at, Event::Stored { call, row })
    }

    fn state(self, at: Millis, state: State, attempts: i64) -> Self {
        let id = self.call.clone();
        self.row(at, Row { id, state, attempts, reason: None })
    }

    /// The store records the failure of the run that began at `run`.
    fn failure(self, at: Millis, state: State, attempts: i64, run: Millis) -> Self {
        let (id, reason) = (self.call.clone(), Some(failure_of(&run.to_string())));
        self.row(at, Row { id, state, attempts, reason })
    }

    /// A run is named by the time at which it began.
    fn began(self, at: Millis, process: ProcessId, attempt: i64) -> Self {
        let call = self.call.clone();
        self.add(at, Event::Began { call, run: at.to_string(), process, attempt })
    }

    fn ended(self, at: Millis, run: Millis, is_success: bool) -> Self {
        let call = self.call.clone();
        self.add(at, Event::Ended { call, run: run.to_string(), is_success })
    }

    /// A claim, its run and its recorded success.
    fn succeeds(self, at: Millis, process: ProcessId, attempt: i64) -> Self {
        let claimed = self.state(at, Running, attempt - 1);
        let ran = claimed.began(at + 1, process, attempt).ended(at + 100, at + 1, true);
        ran.state(at + 110, Succeeded, attempt)
    }

    /// A claim, its run and its recorded failure.
    fn fails(self, at: Millis, attempt: i64, state: State) -> Self {
        let claimed = self.state(at, Running, attempt - 1);
        let ran = claimed.began(at + 1, 1, attempt).ended(at + 2, at + 1, false);
        ran.failure(at + 3, state, attempt, at + 1)
    }

    fn trouble(self, since: Millis, until: Millis, effect: Effect) -> Self {
        self.add(until, Event::Trouble { since, what: String::new(), effect })
    }

    #[track_caller]
    fn breaks(mut self, rules: &[Rule]) {
        self.entries.sort_by_key(|entry| entry.at);
        let report = check(&self.entries, LEASE);
        assert_eq!(report.broken_rules(), rules, "{report}");
    }

    #[track_caller]
    fn passes(self) {
        self.breaks(&[]);
    }
}

fn told(answer: Answer) -> Script {
    Script::default().made(0, Call::default(), answer)
}

fn stored(call: Call) -> Script {
    Script::default().made(0, call, Answer::Confirmed).state(1, Waiting, 0)
}

/// Process 1 begins run 20, and loses the call at 10,000.
fn taken_back(call: Call) -> Script {
    stored(call).state(10, Running, 0).began(20, 1, 1).state(10_000, Waiting, 1)
}

/// Process 2 then runs the call while run 20 goes on.
fn overlapping() -> Script {
    taken_back(Call::default()).succeeds(10_010, 2, 2).ended(20_000, 20, true)
}

const BLAMED: &[Rule] = &[NoOverlap, LiveWorkersKeepCalls];

#[test]
fn a_call_that_is_confirmed_or_stored_must_finish() {
    stored(Call::default()).succeeds(10, 1, 1).passes();
    told(Answer::Unknown).passes();
    told(Answer::Confirmed).breaks(&[ConfirmedCallsFinish]);
    told(Answer::Unknown).state(1, Waiting, 0).breaks(&[ConfirmedCallsFinish]);
}

#[test]
fn a_unique_call_may_be_left_out_only_beside_its_twin() {
    let unique = |value| Call { function: Function::Unique(value), ..Call::default() };
    let twin = || stored(unique(1)).succeeds(1000, 1, 1);
    twin().made(500, unique(1), Answer::Confirmed).passes();
    twin().made(500, unique(2), Answer::Confirmed).breaks(&[ConfirmedCallsFinish]);
    twin().made(9000, unique(1), Answer::Confirmed).breaks(&[ConfirmedCallsFinish]);
    twin().made(-500, unique(1), Answer::Confirmed).breaks(&[ConfirmedCallsFinish]);
}

#[test]
fn a_refused_call_must_leave_no_trace() {
    told(Answer::Refused).passes();
    told(Answer::Refused).began(10, 1, 1).breaks(&[RefusedCallsNeverRun]);
    told(Answer::Refused).state(1, Waiting, 0).succeeds(10, 1, 1).breaks(&[RefusedCallsNeverRun]);
}

#[test]
fn a_call_must_not_be_stored_under_two_ids() {
    let copy = Row { id: "copy".into(), state: Waiting, attempts: 0, reason: None };
    stored(Call::default()).row(2, copy).succeeds(10, 1, 1).breaks(&[CallsAreStoredOnce]);
}

#[test]
fn a_call_must_wait_for_its_delay() {
    let delayed = || stored(Call { delay_ms: 500, ..Call::default() });
    delayed().succeeds(500, 1, 1).passes();
    delayed().succeeds(400, 1, 1).breaks(&[DelaysAreKept]);
}

#[test]
fn a_call_may_die_only_when_its_own_attempts_are_used_up() {
    let retried = |ending| stored(Call { function: Function::Async, ending, ..Call::default() });
    let twice = |ending| retried(ending).fails(10, 1, Delayed).fails(20, 2, Delayed);
    twice(Ending::Fails).fails(30, 3, Dead).passes();
    retried(Ending::Panics).fails(10, 1, Dead).passes();
    retried(Ending::Fails).fails(10, 1, Dead).breaks(&[DeadForItsOwnReason]);
    twice(Ending::Fails).fails(30, 3, Delayed).fails(40, 4, Dead).breaks(&[DeadForItsOwnReason]);
    retried(Ending::SucceedsAt(2)).fails(10, 1, Dead).breaks(&[DeadForItsOwnReason]);
}

#[test]
fn a_healthy_call_may_die_only_of_five_lost_workers() {
    let dead_after = |losses| {
        let mut script = stored(Call::default());
        for loss in 1..=losses {
            script = script.state(loss * 10, Running, loss - 1).state(loss * 10 + 5, Suspect, loss);
        }
        script.state(100, Running, losses).state(110, Dead, losses)
    };
    dead_after(5).passes();
    dead_after(4).breaks(&[DeadForItsOwnReason, NoStaleOutcome]);
}

#[test]
fn runs_may_overlap_only_if_the_first_worker_was_cut_off_for_about_a_lease() {
    overlapping().trouble(7200, 11_000, Effect::CutsOff(1)).passes();
    overlapping().breaks(BLAMED);
    overlapping().trouble(8800, 10_000, Effect::CutsOff(1)).breaks(BLAMED);
    overlapping().trouble(1000, 6000, Effect::CutsOff(1)).breaks(BLAMED);
    overlapping().trouble(7200, 11_000, Effect::CutsOff(2)).breaks(BLAMED);
    overlapping().trouble(7200, 11_000, Effect::Harmless).breaks(BLAMED);
}

#[test]
fn measured_stalls_add_up_but_count_once() {
    let stalled = || overlapping().trouble(7200, 8400, Effect::CutsOff(1));
    stalled().trouble(8600, 9800, Effect::CutsOffAny).passes();
    stalled().trouble(7200, 8400, Effect::CutsOffAny).breaks(BLAMED);
}

#[test]
fn an_outage_excuses_nothing_unless_the_worker_also_misses_its_grace() {
    let after_outage = || overlapping().trouble(2000, 9000, Effect::Outage);
    after_outage().breaks(BLAMED);
    after_outage().trouble(9000, 9200, Effect::CutsOff(1)).breaks(BLAMED);
    after_outage().trouble(9000, 9800, Effect::CutsOff(1)).passes();
}

#[test]
fn a_run_ends_with_its_process() {
    let replaced = || taken_back(Call::default()).succeeds(10_010, 2, 2);
    replaced().add(7000, Event::Gone { process: 1 }).passes();
    replaced().add(10_005, Event::Gone { process: 1 }).breaks(&[LiveWorkersKeepCalls]);
}

#[test]
fn a_worker_that_begins_after_it_has_lost_the_call_is_the_one_to_be_excused() {
    let lost = stored(Call::default()).state(10, Running, 0).state(3000, Waiting, 1);
    let late = lost.succeeds(3010, 2, 2).began(3050, 1, 1).ended(3060, 3050, true);
    late.clone().trouble(15, 3040, Effect::CutsOff(1)).passes();
    late.trouble(15, 3040, Effect::CutsOff(2)).breaks(BLAMED);
}

#[test]
fn a_crash_of_the_server_must_not_undo_a_claim() {
    let undone = stored(Call::default()).began(20, 1, 1).succeeds(900, 2, 1).ended(5000, 20, true);
    undone.trouble(100, 800, Effect::Outage).breaks(&[NoOverlap]);
}

#[test]
fn one_claim_must_not_run_twice_at_once() {
    let twice = stored(Call::default()).succeeds(10, 1, 1).began(20, 1, 1).ended(30, 20, true);
    twice.trouble(-3000, 5, Effect::CutsOff(1)).breaks(&[NoOverlap]);
}

#[test]
fn an_outcome_must_come_from_the_run_that_holds_the_call() {
    let lost = |ending| {
        taken_back(Call { ending, ..Call::default() }).trouble(7000, 10_500, Effect::CutsOff(1))
    };
    let both = |ending, is_success| {
        let second = lost(ending).state(10_010, Running, 1).began(10_020, 2, 2);
        second.ended(10_600, 20, is_success).ended(11_000, 10_020, is_success)
    };
    both(Ending::Succeeds, true).state(11_010, Succeeded, 2).passes();
    both(Ending::Succeeds, true).state(10_610, Succeeded, 2).breaks(&[NoStaleOutcome]);
    both(Ending::Succeeds, true).state(11_010, Succeeded, 1).breaks(&[NoStaleOutcome]);
    both(Ending::Fails, false).failure(11_010, Dead, 2, 10_020).passes();
    both(Ending::Fails, false).failure(11_010, Dead, 2, 20).breaks(&[NoStaleOutcome]);
    both(Ending::Fails, false).state(11_010, Succeeded, 2).breaks(&[NoStaleOutcome]);

    let unclaimed = lost(Ending::Succeeds).ended(10_600, 20, true);
    unclaimed.state(10_610, Succeeded, 1).breaks(&[NoStaleOutcome]);
}

#[test]
fn a_finished_call_must_stay_finished() {
    let revived = stored(Call::default()).succeeds(10, 1, 1).state(200, Waiting, 1);
    revived.succeeds(300, 1, 2).breaks(&[NoStaleOutcome]);
}
