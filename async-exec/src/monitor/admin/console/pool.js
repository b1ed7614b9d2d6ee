// One executor's card: its status, its alarms, its charts, its sizing moves and its form.

class Pool {
  constructor(name, edit) {
    this.node = byId('pool').content.firstElementChild.cloneNode(true);
    this.find = selector => this.node.querySelector(selector);
    this.find('h2').textContent = this.node.dataset.name = name;
    this.edit = edit;

    // With hundreds of pools, drawing them all would take longer than the second between two polls.
    // So a card has only its title until it comes near the screen.
    this.observer = new IntersectionObserver(entries => {
      this.isInSight = entries.at(-1).isIntersecting;
      this.draw();
    }, { rootMargin: '100%' });
    this.observer.observe(this.node);
  }

  remove() {
    this.observer.disconnect();
    this.node.remove();
  }

  update(figures, intervals, firing) {
    Object.assign(this, { figures, intervals, firing });
    const [tone, state] = health(figures, intervals, firing);
    this.node.dataset.tone = tone;
    setPill(this.find('.pill'), tone, state);
    this.draw();
  }

  draw() {
    if (!this.isInSight) return;
    if (!this.form) this.addDetails();
    this.showFigures();
    this.drawCharts();
  }

  addDetails() {
    this.node.append(byId('pool-details').content.cloneNode(true));
    this.charts = [['Threads', 'blue'], ['Queue', 'violet'], ['Throughput', 'green'], ['Rejections', 'red']]
      .map(([title, tone]) => new Chart(title, tone));
    this.find('.charts').append(...this.charts.map(chart => chart.node));
    this.form = new EditForm(this.find('form'), this.edit);
  }

  showFigures() {
    const { figures, firing } = this;
    const counted = count => `${amount(figures[count])} ${count}`;
    this.find('.facts').textContent = [
      `wait p99 ${duration(figures.wait.p99_ms)}`,
      `run p99 ${duration(figures.run.p99_ms)}`,
      ...['completed', 'failed', 'rejected'].map(counted),
      ...['expired', 'suspended', 'waiting', 'reserved'].filter(count => figures[count]).map(counted),
    ].join('  ·  ');

    this.list('.firing', firing.map(alarm => [
      figure(when(alarm.at), 'muted'),
      figure(element('span', 'pill red', kindOf(alarm))),
      cell(alarm.summary),
    ]));
    this.list('.moves', (figures.resizes ?? []).toReversed().map(move => [
      figure(when(move.at), 'muted'),
      figure(element('b', '', `${move.from} → ${move.to}`)),
      cell(move.reason),
    ]));
    this.find('form').hidden = figures.max_threads === 0;
    this.form.follow(figures);
  }

  list(selector, rows) {
    this.find(selector).hidden = !rows.length;
    setRows(this.find(`${selector} tbody`), rows);
  }

  drawCharts() {
    const { figures } = this;
    const span = shownSpan();
    const intervals = this.intervals.filter(each => this.intervals.at(-1).end - each.end < span);
    const [threads, queue, throughput, rejections] = this.charts;
    const most = figures.max_threads ? ` (max ${amount(figures.max_threads)})` : '';
    threads.draw(intervals, span, {
      read: each => each.busy,
      unit: figures.max_threads === 0 ? 'running' : `busy of ${amount(figures.threads)}${most}`,
      limit: each => each.max_threads,
      target: each => each.target_threads,
    });
    queue.draw(intervals, span, {
      read: each => each.queued,
      unit: figures.queue_capacity === null ? 'tasks' : `of ${amount(figures.queue_capacity)}`,
      limit: each => each.queue_capacity,
    });
    const perSecond = count => ({ read: each => rate(each, count(each)), unit: 'a second', count });
    throughput.draw(intervals, span, perSecond(each => each.completed + each.failed));
    rejections.draw(intervals, span, perSecond(each => each.rejected));
    this.form.advise(figures, measureLoad(intervals));
  }
}
