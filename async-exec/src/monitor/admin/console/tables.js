// The panels under the pools.

const ROWS = 6;
const EVENTS = 50;

const cell = (...children) => element('td', '', ...children);
const figure = (content, tone = '') => element('td', `n ${tone}`, content);
const code = text => element('code', '', text);

function fill(id, rows, whenEmpty) {
  const empty = Object.assign(element('td', 'muted', whenEmpty), { colSpan: 5 });
  setRows(byId(id), rows.length ? rows : [[empty]]);
}

// Rows that have not changed stay, so that their text can be selected.
function setRows(body, rows) {
  const fresh = rows.map(cells => element('tr', '', ...cells));
  fresh.forEach((row, i) => {
    if (!body.rows[i]) body.append(row);
    else if (!body.rows[i].isEqualNode(row)) body.rows[i].replaceWith(row);
  });
  while (body.rows.length > fresh.length) body.deleteRow(-1);
}

function worst(all, score) {
  return all.filter(each => score(each) > 0).sort((a, b) => score(b) - score(a)).slice(0, ROWS);
}

function showFunctions(functions) {
  // A worker also ends durable calls that other processes have made.
  const total = f => Math.max(f.calls, f.completed + f.failed + f.cancelled + f.rejected);
  fill('slowest', worst(functions, f => f.run.p99_ms).map(f => [
    cell(code(f.name)),
    figure(amount(total(f))),
    figure(duration(f.wait.p99_ms)),
    figure(duration(f.run.p50_ms)),
    figure(element('b', '', duration(f.run.p99_ms))),
  ]), 'No function has run yet.');

  const bad = count => figure(amount(count), count ? 'red' : 'muted');
  fill('failing', worst(functions, f => f.failed + f.rejected).map(f => [
    cell(code(f.name), element('small', '', f.recent_error ?? '')),
    bad(f.failed),
    bad(f.rejected),
    figure(element('b', '', `${amount((f.failed + f.rejected) / total(f) * 100)}%`)),
  ]), 'Nothing has failed.');
}

function showRunning(executors) {
  const tasks = executors.flatMap(executor => executor.running);
  byId('running-count').textContent = tasks.length > ROWS ? `the longest ${ROWS} of ${amount(tasks.length)}` : '';
  fill('running', worst(tasks, task => task.elapsed_ms + 1).map(task => [
    cell(code(task.function)),
    figure(task.thread, 'muted'),
    figure(duration(task.elapsed_ms)),
  ]), 'Every worker is idle.');
}

function showEvents({ alarms, changes }) {
  const events = [
    ...alarms.filter(alarm => alarm.kind !== 'change').map(alarm => ({
      at: alarm.at,
      pill: alarm.recovered ? ['green', 'recovered'] : ['red', kindOf(alarm)],
      name: alarm.executor,
      text: alarm.summary,
      detail: alarm.blamed.map(each => `${each.function} (${amount(each.count)})`).join(', '),
    })),
    ...changes.map(change => ({
      at: change.at,
      pill: ['blue', 'change'],
      name: change.pool,
      text: change.changes.map(each => `${each.setting} ${each.old} → ${each.new}`).join(', '),
      detail: '',
    })),
  ];
  fill('events', events.sort((a, b) => b.at.localeCompare(a.at)).slice(0, EVENTS).map(event => [
    figure(when(event.at), 'muted'),
    figure(element('span', `pill ${event.pill[0]}`, event.pill[1])),
    cell(element('b', '', event.name), ` ${event.text}`, element('small', '', event.detail)),
  ]), 'No alarm and no change so far.');
}
