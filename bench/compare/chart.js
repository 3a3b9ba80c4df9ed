// One bar chart for each workload, of work per server CPU-second, as one SVG.
import { labelOf, OURS } from './contenders.js';
import { figure } from './report.js';
import { WORKLOADS } from './rounds.js';

const PANEL_WIDTH = 470;
const LABEL_WIDTH = 185;
const BAR_WIDTH = 210;
const ROW_HEIGHT = 20;

function panel(work, rows, x, y) {
  const { title, unit } = WORKLOADS[work];
  const sorted = rows.toSorted((a, b) => b.perCpu.median - a.perCpu.median);
  const bars = sorted.map(({ name, perCpu: { median } }, index) => {
    const top = 12 + index * ROW_HEIGHT;
    const width = Math.max(1, Math.round((BAR_WIDTH * median) / sorted[0].perCpu.median));
    const fill = OURS.includes(name) ? '#2563eb' : '#9ca3af';
    return `<text x="${LABEL_WIDTH - 8}" y="${top + 12}" text-anchor="end">${labelOf(name)}</text>
<rect x="${LABEL_WIDTH}" y="${top}" width="${width}" height="15" fill="${fill}"/>
<text x="${LABEL_WIDTH + width + 6}" y="${top + 12}">${figure(median)}</text>`;
  });
  const heading = `<text font-weight="bold">${title}: ${unit} per CPU-second</text>`;
  return `<g transform="translate(${x} ${y})">${heading}\n${bars.join('\n')}</g>`;
}

export function chart({ node, results }) {
  const columns = [60, 60];
  const works = Object.keys(WORKLOADS).filter((work) => work in results);
  const panels = works.map((work) => {
    const rows = results[work].rows.filter(({ skipped }) => !skipped);
    const column = columns[0] <= columns[1] ? 0 : 1;
    const y = columns[column];
    columns[column] += 45 + rows.length * ROW_HEIGHT;
    return panel(work, rows, 20 + column * PANEL_WIDTH, y);
  });
  const size = `width="${2 * PANEL_WIDTH + 30}" height="${Math.max(...columns) - 10}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12" fill="#111827">
<title>Work per server CPU-second</title>
<rect ${size} fill="#fff"/>
<text x="20" y="28" font-size="15" font-weight="bold">Work per server CPU-second, with Node ${node}</text>
${panels.join('\n')}
</svg>\n`;
}
