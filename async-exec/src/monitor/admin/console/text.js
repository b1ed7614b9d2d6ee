'use strict';
// Elements and numbers. Whatever the server says enters the page as a text node, never as markup.

const byId = id => document.getElementById(id);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

function setPill(pill, tone, text) {
  pill.className = `pill ${tone}`;
  pill.textContent = text;
}

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const [units, tenths] = [0, 1].map(digits => new Intl.NumberFormat('en', { maximumFractionDigits: digits }));

function amount(n) {
  return (n >= 1e5 ? compact : n < 10 ? tenths : units).format(n);
}

function duration(ms) {
  if (ms >= 120e3) return `${amount(ms / 60e3)} min`;
  if (ms >= 1e3) return `${amount(ms / 1e3)} s`;
  return ms >= 1 || ms === 0 ? `${amount(ms)} ms` : `${amount(ms * 1e3)} µs`;
}

function roughly(ms) {
  return ms < 120e3 ? `${Math.round(ms / 1e3)} s` : `${Math.round(ms / 60e3)} min`;
}

const timeOfDay = new Intl.DateTimeFormat([], { timeStyle: 'medium', hourCycle: 'h23' });

function when(at) {
  const date = new Date(at);
  const day = date.toDateString() === new Date().toDateString() ? '' : `${date.toLocaleDateString()} `;
  return day + timeOfDay.format(date);
}
