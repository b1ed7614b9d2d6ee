// Asks the server once a second.

const POLL_EVERY = 1e3;
const PATIENCE = 10e3;
// The page may be nested anywhere, with or without a final slash.
const BASE = location.origin + location.pathname.replace(/\/?$/, '/');
const SHORTEST_SPAN = 10e3;
const pools = new Map();
const past = new LoadHistory();

// All charts share one time axis, which is no longer than the server has been recording.
function shownSpan() {
  return Math.min(Number(byId('span').value), Math.max(SHORTEST_SPAN, past.now - past.started));
}

async function ask(route, options = {}) {
  const token = byId('token').value.trim();
  // A header holds bytes, and the server compares those of UTF-8.
  const bytes = String.fromCharCode(...new TextEncoder().encode(token));
  const headers = { ...options.headers, ...token && { Authorization: `Bearer ${bytes}` } };
  const response = await fetch(BASE + route, { ...options, headers, signal: AbortSignal.timeout(PATIENCE) });
  if (response.ok) return response.json();
  const { error = `status ${response.status}` } = await response.json().catch(() => ({}));
  const cause = response.status === 401 && !token ? 'Enter the token at the top of the page.' : error;
  throw Object.assign(new Error(cause), { status: response.status });
}

function showPools(executors, firing) {
  const names = new Set(executors.map(executor => executor.name));
  for (const [name, pool] of pools) {
    if (names.has(name)) continue;
    pool.remove();
    pools.delete(name);
  }
  const added = [];
  // An executor that was built between two of the requests has its history at the next poll.
  for (const figures of executors.filter(executor => past.of(executor.name).length)) {
    const { name } = figures;
    if (!pools.has(name)) {
      const edit = settings => ask(`executors/${encodeURIComponent(name)}`, {
        method: 'PATCH', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(settings),
      });
      pools.set(name, new Pool(name, edit));
      added.push(pools.get(name).node);
    }
    pools.get(name).update(figures, past.of(name), firing.filter(alarm => alarm.executor === name));
  }
  // Trouble comes first, but a card never moves once it is shown.
  const urgency = card => ['amber', 'red'].indexOf(card.dataset.tone);
  byId('pools').append(...added.sort((a, b) => urgency(b) - urgency(a)));

  const tones = [...pools.values()].map(pool => pool.node.dataset.tone);
  const troubled = tones.filter(tone => tone === 'red' || tone === 'amber').length;
  const tone = ['red', 'amber'].find(tone => tones.includes(tone)) ?? 'green';
  const trouble = `${troubled} of ${pools.size} ${troubled === 1 ? 'needs' : 'need'} attention`;
  setPill(byId('status'), tone, troubled ? trouble : pools.size ? 'All is well' : 'No executor yet');
  const sum = count => amount(total(executors, executor => executor[count]));
  byId('totals').textContent = `${sum('threads')} threads  ·  ${sum('active')} running  ·  ${sum('queued')} queued`;
}

async function poll() {
  let problem = '';
  try {
    const [executors, functions, events] = await Promise.all(['executors', 'functions', 'events'].map(route => ask(route)));
    await past.refresh(ask);
    showPools(executors, events.firing);
    showFunctions(functions);
    showRunning(executors);
    showEvents(events);
  } catch (error) {
    const isLocked = error.status === 401;
    setPill(byId('status'), 'red', isLocked ? 'Locked' : 'Not connected');
    problem = isLocked ? error.message : `The figures are out of date: ${error.message}. Trying again.`;
  }
  Object.assign(byId('problem'), { textContent: problem, hidden: !problem });
  document.body.classList.toggle('stale', Boolean(problem));
  setTimeout(poll, POLL_EVERY);
}

byId('span').addEventListener('change', () => pools.forEach(pool => pool.draw()));
poll();
