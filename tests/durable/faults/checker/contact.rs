//! When each process could reach the store, by the injected faults and the measured stalls.

use std::collections::{HashMap, HashSet};

use crate::history::{Effect, Entry, Event, Millis, ProcessId};

/// Time is counted in ticks of this length.
const TICK: Millis = 10;

#[derive(Default)]
pub struct Contact {
    lease: Millis,
    /// The ticks in which a process was cut off. `None` stands for every process.
    absences: HashSet<(Option<ProcessId>, Millis)>,
    outages: HashSet<Millis>,
    gone: HashMap<ProcessId, Millis>,
}

impl Contact {
    pub fn new(history: &[Entry], lease: Millis) -> Self {
        let mut this = Self { lease, ..Self::default() };
        for entry in history {
            match entry.event {
                Event::Trouble { since, effect, .. } => this.add(since, entry.at, effect),
                Event::Gone { process } => drop(this.gone.insert(process, entry.at / TICK)),
                _ => {}
            }
        }
        this
    }

    fn add(&mut self, since: Millis, until: Millis, effect: Effect) {
        let ticks = since / TICK..until / TICK;
        match effect {
            Effect::Harmless => {}
            Effect::CutsOff(process) => self.absences.extend(ticks.map(|at| (Some(process), at))),
            Effect::CutsOffAny => self.absences.extend(ticks.map(|at| (None, at))),
            Effect::Outage => self.outages.extend(ticks),
        }
    }

    /// Whether the store was right to give up on the process at that moment.
    ///
    /// This looks back over one lease of the time in which the store was open. The process must
    /// have been away for most of that, and not for all, since its last renewal came before the
    /// fault and it has to connect again afterwards. After an outage a worker has only a third of
    /// the lease to renew, so half of that third is then enough.
    pub fn was_cut_off(&self, process: ProcessId, at: Millis) -> bool {
        let (mut open, mut away, mut needed) = (0, 0, self.lease * 3 / 5);
        let mut tick = at / TICK;
        while open < self.lease {
            tick -= 1;
            if self.outages.contains(&tick) {
                needed = self.lease / 6;
            } else {
                open += TICK;
            }
            if self.is_away(process, tick) {
                away += TICK;
            }
        }
        away >= needed
    }

    fn is_away(&self, process: ProcessId, tick: Millis) -> bool {
        self.absences.contains(&(Some(process), tick))
            || self.absences.contains(&(None, tick))
            || self.gone.get(&process).is_some_and(|&gone| gone <= tick)
    }
}
