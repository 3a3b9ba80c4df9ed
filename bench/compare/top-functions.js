// The functions that V8's profiles blame most, by what they spent themselves.

function nameOf({ functionName, url, lineNumber }) {
  const place = url ? ` ${url.replace(/^.*\/(dist|bench|node_modules)\//, '$1/')}:${lineNumber + 1}` : '';
  return `${functionName || '(anonymous)'}${place}`;
}

function rank(entries) {
  const totals = new Map();
  for (const [name, amount] of entries) totals.set(name, (totals.get(name) ?? 0) + amount);
  totals.delete('(idle)');
  return [...totals].sort((a, b) => b[1] - a[1]);
}

export function topOfCpuProfile({ nodes }) {
  return rank(nodes.map(({ callFrame, hitCount = 0 }) => [nameOf(callFrame), hitCount]));
}

export function topOfHeapProfile({ head }) {
  const flatten = ({ callFrame, selfSize, children }) => [[nameOf(callFrame), selfSize], ...children.flatMap(flatten)];
  return rank(flatten(head));
}

export function printTop(ranked, count = 25) {
  const total = ranked.reduce((sum, [, amount]) => sum + amount, 0);
  for (const [name, amount] of ranked.slice(0, count)) {
    console.log(`${((100 * amount) / total).toFixed(1).padStart(5)}%  ${name}`);
  }
}
