import { formatNumber, type Result, type Run } from './report.js';

const CHARTS = {
  tasks: ['task/size/256', 'task/size/1048576'],
  pool: ['create/16', 'threads/2', 'handoff'],
};

const [WIDTH, LABELS, BARS, ROW] = [760, 250, 400, 20];

function text(x: number, y: number, contents: string, attributes = ''): string {
  return `<text x="${x}" y="${y}"${attributes}>${contents.replaceAll('&', '&amp;').replaceAll('<', '&lt;')}</text>`;
}

/** Each comparison has its own scale, from zero. */
function draw(results: Result[], node: string): string {
  const parts: string[] = [];
  let y = 4;
  for (const { title, unit, figures } of results) {
    y += ROW;
    parts.push(text(12, y, title, ' font-weight="600"'));
    y += 6;
    const longest = Math.max(...figures.map(({ median }) => median));
    for (const { name, median } of figures) {
      const length = Math.max(1, Math.round((BARS * median) / longest));
      const colour = name === 'slabpool' ? '#0b6bcb' : '#aab4be';
      parts.push(text(LABELS - 8, y + 14, name, ' text-anchor="end"'));
      parts.push(`<rect x="${LABELS}" y="${y + 3}" width="${length}" height="14" fill="${colour}"/>`);
      parts.push(text(LABELS + length + 6, y + 14, `${formatNumber(median)} ${unit}`));
      y += ROW;
    }
    y += 8;
  }
  parts.push(text(12, y + 14, `Medians on Node ${node}. Shorter is better.`, ' fill="#57606a"'));
  const size = `width="${WIDTH}" height="${y + 26}"`;
  const style = 'font-family="sans-serif" font-size="12" fill="#1f2328"';
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} ${style}>\n<rect ${size} fill="#fff"/>\n${parts.join('\n')}\n</svg>\n`;
}

/** The charts whose comparisons were all run. */
export function drawCharts({ node, results }: Run): [name: string, svg: string][] {
  return Object.entries(CHARTS).flatMap(([name, ids]) => {
    const shown = results.filter(({ id }) => ids.includes(id));
    return shown.length === ids.length ? [[name, draw(shown, node)]] : [];
  });
}
