//! Pools, their tasks and what those wait for, on a simulated clock. The controller is the real one.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::ops::{Range, RangeInclusive};

use fastrand::Rng;

use crate::pool::sizing::controller::Controller;
use crate::pool::sizing::sample::{CpuUse, FunctionId, INTERVAL, Run, Sample};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Needs {
    /// It only waits, however many others do.
    Nothing,
    Cpu,
    /// One of the downstream's slots.
    Slot,
    /// A downstream that takes everyone, and whose throughput falls past its limit.
    Thrashing,
}

#[derive(Clone, Copy)]
pub(super) struct Task {
    pub(super) function: FunctionId,
    pub(super) seconds: f64,
    pub(super) needs: Needs,
    pub(super) succeeds: bool,
}

/// What the world is like at each moment, which is given in seconds.
#[derive(Clone, Copy)]
pub(super) struct Scenario {
    pub(super) task: fn(f64, &mut Rng) -> Task,
    /// Calls a second. `None` is an endless backlog.
    pub(super) arrivals: Option<fn(f64) -> f64>,
    /// The downstream's slots, or its limit.
    pub(super) slots: fn(f64) -> usize,
    /// If not, a slot that is freed goes to the newest who wants it, and the others starve.
    pub(super) is_fair: bool,
    pub(super) cpus: usize,
    /// The share of the CPUs that the rest of the process wants.
    pub(super) other_cpu: f64,
    /// When each pool gets its first task.
    pub(super) pools: &'static [f64],
    pub(super) bounds: fn(f64) -> RangeInclusive<usize>,
    pub(super) is_paused: fn(f64) -> bool,
    pub(super) seconds: f64,
}

/// One pool at each sample.
#[derive(Default)]
pub(super) struct Trace {
    sizes: Vec<usize>,
    /// The successes, each weighted by the time that it takes when nothing is in its way.
    work: Vec<f64>,
}

fn samples(seconds: Range<f64>) -> Range<usize> {
    let index = |seconds: f64| (seconds / INTERVAL.as_secs_f64()).round() as usize;
    index(seconds.start)..index(seconds.end)
}

impl Trace {
    pub(super) fn sizes(&self, seconds: Range<f64>) -> RangeInclusive<usize> {
        let sizes = || self.sizes[samples(seconds.clone())].iter().copied();
        sizes().min().unwrap()..=sizes().max().unwrap()
    }

    pub(super) fn mean_size(&self, seconds: Range<f64>) -> f64 {
        let sizes = &self.sizes[samples(seconds)];
        sizes.iter().sum::<usize>() as f64 / sizes.len() as f64
    }

    pub(super) fn throughput(&self, seconds: Range<f64>) -> f64 {
        self.work[samples(seconds.clone())].iter().sum::<f64>() / (seconds.end - seconds.start)
    }
}

#[derive(Default)]
struct Pool {
    controller: Controller,
    size: usize,
    queued: f64,
    /// By number, with when they began.
    running: BTreeMap<u64, (Task, f64)>,
    runs: Vec<Run>,
    work: f64,
    sampled_at: f64,
    trace: Trace,
}

/// A task's pool and its number.
type Id = (usize, u64);

struct World {
    scenario: Scenario,
    rng: Rng,
    now: f64,
    pools: Vec<Pool>,
    numbered: u64,
    /// By the microsecond of their end.
    in_service: BinaryHeap<Reverse<(u64, Id)>>,
    /// How many are in service, for each kind of `Needs`.
    users: [usize; 4],
    waiting: VecDeque<Id>,
}

impl World {
    fn start_tasks(&mut self, index: usize) {
        let is_open =
            self.now >= self.scenario.pools[index] && !(self.scenario.is_paused)(self.now);
        while let pool = &mut self.pools[index]
            && is_open
            && pool.running.len() < pool.size
            && pool.queued >= 1.0
        {
            let task = (self.scenario.task)(self.now, &mut self.rng);
            (pool.queued, self.numbered) = (pool.queued - 1.0, self.numbered + 1);
            pool.running.insert(self.numbered, (task, self.now));
            match task.needs {
                Needs::Slot => self.waiting.push_back((index, self.numbered)),
                _ => self.serve((index, self.numbered)),
            }
        }
        while self.users[Needs::Slot as usize] < (self.scenario.slots)(self.now) {
            let next = if self.scenario.is_fair {
                self.waiting.pop_front()
            } else {
                self.waiting.pop_back()
            };
            let Some(next) = next else { break };
            self.serve(next);
        }
    }

    /// How slow a task is follows from how many share its resource as it begins.
    fn serve(&mut self, id: Id) {
        let (task, _) = self.pools[id.0].running[&id.1];
        self.users[task.needs as usize] += 1;
        let users = self.users[task.needs as usize] as f64;
        let slowdown = match task.needs {
            Needs::Cpu => users / self.scenario.cpus as f64,
            Needs::Thrashing => (users / (self.scenario.slots)(self.now) as f64).powi(2),
            Needs::Nothing | Needs::Slot => 1.0,
        };
        let end = self.now + task.seconds * slowdown.max(1.0);
        self.in_service.push(Reverse(((end * 1e6).ceil() as u64, id)));
    }

    fn run_until(&mut self, moment: f64) {
        while let Some(&Reverse((end, (index, number)))) = self.in_service.peek()
            && end as f64 / 1e6 <= moment
        {
            self.in_service.pop();
            self.now = end as f64 / 1e6;
            let pool = &mut self.pools[index];
            let (Task { function, seconds, needs, succeeds }, began) =
                pool.running.remove(&number).unwrap();
            pool.runs.push(Run {
                function,
                seconds: self.now - began,
                succeeded: succeeds,
                weight: 1.0,
            });
            pool.work += if succeeds { seconds } else { 0.0 };
            self.users[needs as usize] -= 1;
            self.start_tasks(index);
        }
        self.now = moment;
    }

    /// As the real pool does, it takes no sample while it is idle or paused.
    fn sample(&mut self, index: usize) {
        let (Self { scenario, now, .. }, pool) = (&*self, &self.pools[index]);
        let workers = (self.users[Needs::Cpu as usize] as f64 / scenario.cpus as f64).min(1.0);
        let (now, bounds, is_paused) = (*now, (scenario.bounds)(*now), (scenario.is_paused)(*now));
        let is_idle = pool.running.is_empty() && pool.runs.is_empty();
        let cpu = Some(CpuUse { process: (workers + scenario.other_cpu).min(1.0), workers });
        let pool = &mut self.pools[index];
        pool.size = pool.size.clamp(*bounds.start(), *bounds.end());
        if !is_idle && !is_paused {
            let sample = Sample {
                seconds: now - std::mem::replace(&mut pool.sampled_at, now),
                bounds,
                size: pool.size,
                threads: pool.running.len(),
                busy: pool.running.len(),
                backlog: if pool.running.len() < pool.size { 0 } else { pool.queued as usize },
                runs: std::mem::take(&mut pool.runs),
                running: pool
                    .running
                    .values()
                    .map(|(task, began)| (task.function, now - began))
                    .collect(),
                cpu,
                random: self.rng.f64(),
            };
            if let Some((to, reason)) = pool.controller.decide(&sample) {
                // The test shows this when it fails.
                println!("{now:7.2} s, pool {index}: {} -> {to}. {reason}", pool.size);
                assert!(sample.bounds.contains(&to));
                pool.size = to;
            }
        }
    }
}

impl Scenario {
    pub(super) fn run(self, seed: u64) -> Vec<Trace> {
        self.simulate(seed, None)
    }

    fn simulate(self, seed: u64, fixed: Option<usize>) -> Vec<Trace> {
        const STEPS: usize = 5;
        let queued = if self.arrivals.is_some() { 0.0 } else { f64::INFINITY };
        let pool = |_| Pool { size: fixed.unwrap_or(1), queued, ..Pool::default() };
        let mut world = World {
            scenario: self,
            rng: Rng::with_seed(seed),
            now: 0.0,
            pools: self.pools.iter().map(pool).collect(),
            numbered: 0,
            in_service: BinaryHeap::new(),
            users: [0; 4],
            waiting: VecDeque::new(),
        };
        let step = INTERVAL.as_secs_f64() / STEPS as f64;
        for number in 1..=samples(0.0..self.seconds).end * STEPS {
            for index in 0..world.pools.len() {
                let calls = self.arrivals.map_or(0.0, |rate| rate(world.now) * step);
                world.pools[index].queued += calls;
                world.start_tasks(index);
            }
            world.run_until(number as f64 * step);
            for index in (0..world.pools.len()).filter(|_| number % STEPS == 0) {
                if fixed.is_none() {
                    world.sample(index);
                }
                let Pool { trace, size, work, .. } = &mut world.pools[index];
                trace.sizes.push(*size);
                trace.work.push(std::mem::take(work));
            }
        }
        world.pools.into_iter().map(|pool| pool.trace).collect()
    }

    /// The best throughput of any fixed size within the first `seconds`, and the smallest size that
    /// gives 99% of it.
    pub(super) fn best_fixed(self, seconds: Range<f64>) -> (f64, usize) {
        const SIZES: [usize; 16] = [1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 100, 150, 200, 300, 512];
        let short = Self { seconds: seconds.end, ..self };
        let results =
            SIZES.map(|size| (short.simulate(0, Some(size))[0].throughput(seconds.clone()), size));
        let best = results.iter().map(|result| result.0).fold(0.0, f64::max);
        (best, results.iter().find(|result| result.0 >= 0.99 * best).unwrap().1)
    }
}
