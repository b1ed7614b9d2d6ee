// The form that edits a pool. Fields follow the server until someone touches them, and only touched
// ones are sent.

const SIZES = ['core_threads', 'max_threads', 'queue_capacity'];
const SWITCHES = ['auto_size', 'low_priority'];

class EditForm {
  constructor(form, edit) {
    this.form = form;
    this.output = form.querySelector('output');
    this.touched = new Set();
    form.addEventListener('input', event => this.touch(event.target.name));
    form.addEventListener('submit', event => {
      event.preventDefault();
      this.send(edit);
    });
    form.querySelector('.advice button').addEventListener('click', () => SIZES.forEach(size => {
      form[size].value = this.suggestion[size];
      this.touch(size);
    }));
  }

  touch(setting) {
    this.touched.add(setting);
    this.output.value = '';
  }

  valueFor(setting) {
    const { type, checked, value } = this.form[setting];
    if (type === 'checkbox') return checked;
    if (value.trim() === '') return null;
    return type === 'number' ? Number(value) : value.trim();
  }

  async send(edit) {
    const { output } = this;
    try {
      const { changes } = await edit(Object.fromEntries([...this.touched].map(s => [s, this.valueFor(s)])));
      this.touched.clear();
      [output.className, output.value] = ['green', changes.length ? 'Applied' : 'No change'];
    } catch (error) {
      [output.className, output.value] = ['red', error.message];
    }
  }

  follow(figures) {
    const set = (setting, property, value) => {
      const field = this.form[setting];
      if (!this.touched.has(setting) && field[property] !== value) field[property] = value;
    };
    SIZES.forEach(size => set(size, 'value', String(figures[size] ?? '')));
    SWITCHES.forEach(name => set(name, 'checked', Boolean(figures[name])));
    const wait = figures.max_queue_wait_ms;
    set('max_queue_wait', 'value', !wait ? '' : wait % 1e3 ? `${wait}ms` : `${wait / 1e3}s`);
  }

  advise(figures, load) {
    const text = this.form.querySelector('.advice span');
    const note = words => text.replaceChildren(element('span', 'muted', words));
    this.form.querySelector('.advice button').hidden = !load || Boolean(figures.auto_size);
    if (figures.auto_size) return note('This pool chooses its own size, from core to max.');
    if (!load) return note('A size is suggested once tasks have run.');
    const size = this.suggestion = sizeFor(load.rate, load.peakRate, load.taskSeconds);
    const reason = ` for ${amount(load.rate)} tasks/s (peak ${amount(load.peakRate)}) × ${duration(load.taskSeconds * 1e3)}`;
    text.replaceChildren(
      'Suggested: ',
      element('b', '', `core ${size.core_threads}, max ${size.max_threads}, queue ${amount(size.queue_capacity)}`),
      element('span', 'muted', reason),
    );
  }
}
