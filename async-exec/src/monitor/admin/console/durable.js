// The panel of durable functions. It polls by itself, so that a slow store holds up no other figure.

const durableRows = new Map();

class DurableRow {
  constructor(name) {
    const route = `durable/${encodeURIComponent(name)}`;
    const button = (text, act) => Object.assign(element('button', 'quiet', text), {
      type: 'button',
      onclick: async event => {
        event.target.disabled = true;
        const lines = await act().catch(error => [element('small', 'red', error.message)]);
        this.notes.replaceChildren(...lines);
        event.target.disabled = false;
      },
    });
    const line = text => element('small', '', text);
    this.notes = element('div', '');
    this.figures = ['waiting', 'oldest_ms', 'delayed', 'running', 'dead'].map(key => [key, figure('')]);
    this.actions = element('span', '',
      button('Show', async () => (await ask(`${route}/dead`))
        .map(call => line(`${call.id}, attempt ${call.attempts}: ${call.reason}`))),
      ' ',
      button('Send again', async () => [line(`${amount((await ask(`${route}/resend`, { method: 'POST' })).resent)} sent again.`)]),
    );
    this.node = element('tr', '', cell(code(name), this.notes), ...this.figures.map(([, node]) => node), figure(this.actions));
    this.node.dataset.name = name;
  }

  update(backlog) {
    for (const [key, node] of this.figures) {
      const value = backlog[key];
      const text = value === null ? '–' : key === 'oldest_ms' ? duration(value) : amount(value);
      if (node.textContent !== text) node.textContent = text;
      node.className = `n ${!value ? 'muted' : key === 'dead' ? 'red' : ''}`;
    }
    this.actions.hidden = !backlog.dead;
  }
}

async function pollDurable() {
  const { functions, error } = await ask('durable').catch(error => ({ functions: [], error: error.message }));
  for (const backlog of functions) {
    if (!durableRows.has(backlog.name)) {
      durableRows.set(backlog.name, new DurableRow(backlog.name));
      byId('durable').append(durableRows.get(backlog.name).node);
    }
    durableRows.get(backlog.name).update(backlog);
  }
  byId('durable-card').hidden = !durableRows.size;
  byId('durable-problem').textContent = error ?? '';
  setTimeout(pollDurable, POLL_EVERY);
}

pollDurable();
