// One small chart of intervals, under its value now. Each interval is a step, as it holds one mean.

class Chart {
  constructor(title, tone) {
    const svg = (tag, className) => {
      const node = document.createElementNS('http://www.w3.org/2000/svg', tag);
      node.setAttribute('class', className);
      return node;
    };
    this.paths = ['area', 'limit', 'line', 'target'].map(className => svg('path', className));
    const picture = this.picture = svg('svg', tone);
    picture.setAttribute('viewBox', '0 0 100 100');
    picture.setAttribute('preserveAspectRatio', 'none');
    picture.setAttribute('aria-hidden', 'true');
    picture.append(...this.paths);
    this.tone = tone;
    this.value = element('b', '');
    [this.unit, this.span, this.peak] = [0, 1, 2].map(() => element('span', 'muted'));
    this.legend = element('span', 'amber');
    const caption = element('figcaption', '', element('span', '', title), this.value, this.unit);
    const axis = element('div', 'axis', this.span, this.legend, this.peak);
    this.node = element('figure', '', caption, picture, axis);
  }

  // `limit` is drawn as a dashed line, unless it is so far off that it would flatten the curve.
  // `target` is a second curve. `count` gives what an interval adds to the total under the chart.
  draw(intervals, span, { read, unit, limit = () => null, target = () => null, count }) {
    const last = intervals.at(-1);
    const highest = read => Math.max(0, ...intervals.map(each => read(each) ?? 0));
    const peak = highest(read);
    const curves = Math.max(peak, highest(target));
    const nearLimit = each => limit(each) && limit(each) <= Math.max(curves * 10, 64) ? limit(each) : null;
    const top = Math.max(1, curves, highest(nearLimit)) * 1.08;
    const x = at => Math.max(0, 100 - (last.end - at) / span * 100).toFixed(2);
    const y = value => (100 - value / top * 100).toFixed(2);
    const steps = read => intervals.map((each, i) => {
      if (read(each) === null) return '';
      const begin = i && read(intervals[i - 1]) !== null ? 'V' : `M${x(each.start)} `;
      return `${begin}${y(read(each))}H${x(each.end)}`;
    }).join('');
    const line = steps(read);
    const shapes = [`${line}V100H${x(intervals[0].start)}Z`, steps(nearLimit), line, steps(target)];
    shapes.forEach((shape, i) => this.paths[i].setAttribute('d', shape));
    this.picture.setAttribute('class', peak > 0 ? this.tone : 'flat');
    this.value.className = read(last) > 0 ? this.tone : 'muted';
    this.value.textContent = amount(read(last));
    this.unit.textContent = unit;
    this.span.textContent = `${roughly(span)} ago`;
    this.legend.textContent = target(last) === null ? '' : `chosen size ${amount(target(last))}`;
    const inAll = count && peak > 0 ? `${amount(total(intervals, count))} in all  ·  ` : '';
    this.peak.textContent = `${inAll}peak ${amount(peak)}`;
  }
}
