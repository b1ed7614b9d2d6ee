// A size for the measured load, by Little's law: busy threads = arrival rate × task time.

const HEADROOM = 1.25;
const ALLOWED_WAIT_SECONDS = 2;
const LARGEST_QUEUE = 2 ** 20;

function sizeFor(rate, peakRate, taskSeconds) {
  // Rounding errors must not add a thread.
  const whole = n => Math.max(1, Math.ceil(n - 1e-9));
  const core = whole(rate * taskSeconds);
  return {
    core_threads: core,
    max_threads: Math.max(core, whole(peakRate * taskSeconds * HEADROOM)),
    queue_capacity: Math.min(LARGEST_QUEUE, whole(core / taskSeconds * ALLOWED_WAIT_SECONDS)),
  };
}

// Rejected tasks count as load, because a pool of the right size would have run them. Idle intervals
// do not, or the advice would shrink with every minute since the load ended.
function measureLoad(intervals) {
  const loaded = intervals.filter(each => each.submitted || each.busy || each.runs);
  const [length, runs] = [total(loaded, seconds), total(loaded, each => each.runs)];
  if (length < 3 || runs < 1) return null;
  return {
    rate: total(loaded, each => each.submitted) / length,
    peakRate: Math.max(...loaded.map(each => rate(each, each.submitted))),
    taskSeconds: total(loaded, each => each.run_us) / runs / 1e6,
  };
}
