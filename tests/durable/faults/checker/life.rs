//! The history, sorted by call.

use std::collections::{BTreeMap, HashMap};

use crate::history::{Answer, Entry, Event, Millis, ProcessId, Row, State};
use crate::workload::Call;

/// By the manual, a call is dead once it has lost this many workers.
const LOSSES_UNTIL_DEAD: usize = 5;

/// All that happened to one call.
pub struct Life<'a> {
    pub call: &'a Call,
    pub made: Millis,
    /// `None` if the caller was killed first.
    pub answer: Option<(Millis, Answer)>,
    /// Each state of its row, from the insert on.
    pub changes: Vec<Change<'a>>,
    pub runs: Vec<Run<'a>>,
}

pub struct Change<'a> {
    pub at: Millis,
    pub row: &'a Row,
}

pub struct Run<'a> {
    pub id: &'a str,
    pub process: ProcessId,
    pub attempt: i64,
    pub began: Millis,
    /// When the body returned, or else when its process was killed.
    pub ended: Millis,
    /// `None` if the body never returned.
    pub is_success: Option<bool>,
}

pub fn gather(history: &[Entry]) -> BTreeMap<&str, Life<'_>> {
    // Entries of one millisecond are in no certain order, so the calls are found first.
    let (mut lives, mut gone) = (BTreeMap::new(), HashMap::new());
    for Entry { at, event } in history {
        match event {
            Event::Made(call) => {
                let (changes, runs) = (Vec::new(), Vec::new());
                lives.insert(&*call.id, Life { call, made: *at, answer: None, changes, runs });
            }
            Event::Gone { process } => drop(gone.insert(*process, *at)),
            _ => {}
        }
    }
    for &Entry { at, ref event } in history {
        match *event {
            Event::Answered { ref call, answer, .. } => {
                find(&mut lives, call).answer = Some((at, answer));
            }
            Event::Stored { ref call, ref row } => {
                find(&mut lives, call).changes.push(Change { at, row });
            }
            Event::Began { ref call, run: ref id, process, attempt } => {
                let ended = gone.get(&process).copied().unwrap_or(Millis::MAX);
                let run = Run { id, process, attempt, began: at, ended, is_success: None };
                find(&mut lives, call).runs.push(run);
            }
            Event::Ended { ref call, run: ref id, is_success } => {
                let run = find(&mut lives, call).runs.iter_mut().find(|run| run.id == id).unwrap();
                (run.ended, run.is_success) = (at, Some(is_success));
            }
            Event::Made(_) | Event::Trouble { .. } | Event::Gone { .. } => {}
        }
    }
    lives
}

fn find<'a, 'b>(lives: &'a mut BTreeMap<&'b str, Life<'b>>, call: &str) -> &'a mut Life<'b> {
    lives.get_mut(call).unwrap_or_else(|| panic!("no one made the call {call}"))
}

impl<'a> Life<'a> {
    pub fn was_told(&self, wanted: Answer) -> bool {
        self.answer.is_some_and(|(_, answer)| answer == wanted)
    }

    /// `None` if the call was never stored.
    pub fn state(&self) -> Option<State> {
        self.changes.last().map(|change| change.row.state)
    }

    /// The index of the change that gave the call to this run. A worker may begin a run after it
    /// has lost the call, so the time alone does not tell.
    pub fn claim_of(&self, run: &Run<'_>) -> Option<usize> {
        self.changes.iter().rposition(|Change { at, row }| {
            row.state == State::Running && row.attempts + 1 == run.attempt && *at <= run.began
        })
    }

    /// Whether the change at this index took the call from a worker. A call that its worker gives
    /// back keeps its count of attempts.
    pub fn is_loss(&self, index: usize) -> bool {
        let Some([before, after]) = self.changes.get(index - 1..=index) else { return false };
        before.row.state == State::Running
            && matches!(after.row.state, State::Waiting | State::Suspect)
            && after.row.attempts > before.row.attempts
    }

    pub fn losses(&self) -> usize {
        (1..self.changes.len()).filter(|&index| self.is_loss(index)).count()
    }

    /// Whether the store may take the call for one that kills its process.
    pub fn has_lost_too_many_workers(&self) -> bool {
        self.losses() >= LOSSES_UNTIL_DEAD
    }

    /// The pairs of runs that overlapped, each with the earlier claim first.
    pub fn overlaps(&self) -> Vec<[&Run<'a>; 2]> {
        let mut pairs = Vec::new();
        for (index, one) in self.runs.iter().enumerate() {
            for other in &self.runs[index + 1..] {
                if one.began < other.ended && other.began < one.ended {
                    let mut pair = [one, other];
                    pair.sort_by_key(|run| self.claim_of(run));
                    pairs.push(pair);
                }
            }
        }
        pairs
    }
}
