// The page's copy of the server's history. After the first answer, it asks only for what is new.

const LONGEST_SPAN = 15 * 60e3;

const seconds = interval => Math.max(interval.end - interval.start, 1) / 1e3;
const total = (all, read) => all.reduce((sum, each) => sum + read(each), 0);
// The first interval may be a few milliseconds long, and one task in it is no flood.
const rate = (interval, count) => count / Math.max(seconds(interval), 1);

class LoadHistory {
  since = 0;
  byExecutor = new Map();

  async refresh(ask) {
    let answer = await ask(`history?since=${this.since}`);
    if (this.since && answer.started !== this.started) {
      // Another process has answered, and its past is not the one that the page has.
      [this.since, this.byExecutor] = [0, new Map()];
      answer = await ask('history');
    }
    Object.assign(this, { started: answer.started, now: answer.now, since: answer.next });
    this.byExecutor = new Map(answer.executors.map(({ name, intervals: columns }) => {
      const row = i => Object.fromEntries(Object.entries(columns).map(([key, values]) => [key, values[i]]));
      const fresh = columns.end.map((_, i) => row(i));
      const kept = this.of(name).filter(old => old.end <= fresh[0].start && old.end > this.now - LONGEST_SPAN);
      return [name, [...kept, ...fresh]];
    }));
  }

  // Oldest first.
  of(name) {
    return this.byExecutor.get(name) ?? [];
  }
}
