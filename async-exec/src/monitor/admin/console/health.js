// An executor's status, as a tone and a few words. The first line that applies gives it.

const LATELY = 10e3;
const REMEMBER_REJECTIONS = 5 * 60e3;

const kindOf = alarm => alarm.kind.replace('_', ' ');

function health(now, intervals, firing) {
  const age = count => intervals.at(-1).end - (intervals.findLast(each => each[count] > 0)?.end ?? -Infinity);
  const lately = count => age(count) < LATELY;
  if (now.state !== 'running') return ['muted', now.state.replace('_', ' ')];
  if (lately('rejected')) return ['red', 'Rejecting'];
  if (firing.length) return ['red', firing.length === 1 ? 'Alarm firing' : `${firing.length} alarms firing`];
  if (now.paused) return ['amber', 'Paused'];
  if (lately('overflowed')) return ['amber', 'Overflowing'];
  if (now.queue_capacity && now.queued >= now.queue_capacity * 0.7) return ['amber', 'Queue filling'];
  if (lately('failed')) return ['amber', 'Tasks failing'];
  if (lately('timeouts')) return ['amber', 'Slow'];
  if (now.max_threads && now.active >= now.max_threads && now.queued) return ['amber', 'Saturated'];
  if (age('rejected') < REMEMBER_REJECTIONS) return ['amber', `Rejected ${roughly(age('rejected'))} ago`];
  return ['green', now.active || lately('submitted') || lately('busy') ? 'Healthy' : 'Idle'];
}
