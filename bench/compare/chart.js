// One bar chart for each workload, of work per server CPU-second, as one SVG.
import { figure } from './report.js';
import { WORKLOADS } from './rounds.js';

const PANEL_WIDTH = 470;
const LABEL_WIDTH = 185;
const BAR_WIDTH = 210;
const ROW_HEIGHT = 20;

function panel(name, rows, x, y) {
  const { title, unit } = WORKLOADS[name];
  const sorted = rows.toSorted((a, b) => b.perCpu.median - a.perCpu.median);
  const bars = sorted.map(({ label, perCpu: { median } }, index) => {
    const top = 12 + index * ROW_HEIGHT;
    const width = Math.max(1, Math.round((BAR_WIDTH * median) / sorted[0].perCpu.median));
    const fill = label.startsWith('Quillon') ? '#2563eb' : '#9ca3af';
    return `<text x="${LABEL_WIDTH - 8}" y="${top + 12}" text-anchor="end">${label}</text>
<rect x="${LABEL_WIDTH}" y="${top}" width="${width}" height="15" fill="${fill}"/>
<text x="${LABEL_WIDTH + width + 6}" y="${top + 12}">${figure(median)}</text>`;
  });
  const heading = `<text font-weight="bold">${title}: ${unit} per CPU-second</text>`;
  return `<g transform="translate(${x} ${y})">${heading}\n${bars.join('\n')}</g>`;
}

export function chart(work) {
  const columns = [30, 30];
  const panels = Object.entries(work).map(([name, all]) => {
    const rows = all.filter(({ skipped }) => !skipped);
    const column = columns[0] <= columns[1] ? 0 : 1;
    const y = columns[column];
    columns[column] += 45 + rows.length * ROW_HEIGHT;
    return panel(name, rows, 20 + column * PANEL_WIDTH, y);
  });
  const size = `width="${2 * PANEL_WIDTH + 30}" height="${Math.max(...columns) - 10}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12" fill="#111827">
<title>Work per server CPU-second</title>
<rect ${size} fill="#fff"/>
${panels.join('\n')}
</svg>\n`;
}
