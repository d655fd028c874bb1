const LEVELS = ['info', 'info', 'info', 'info', 'debug', 'debug', 'info', 'warn', 'info', 'debug', 'error'];
const STATUSES = [200, 200, 200, 304, 200, 404, 503];

/** About one MiB of a web server's log, as JSON lines. It is the same each time. */
export function sampleLog(): Buffer {
  const lines: string[] = [];
  for (let i = 0, length = 0; length < 2 ** 20; length += lines[i++].length) {
    const time = new Date(Date.UTC(2025, 0, 1) + i * 37).toISOString();
    const request = { method: i % 5 === 0 ? 'POST' : 'GET', path: `/items/${(i * 7919) % 100_003}` };
    const [level, status, user] = [LEVELS[i % LEVELS.length], STATUSES[i % STATUSES.length], `user-${(i * 31) % 1009}`];
    lines.push(`${JSON.stringify({ time, level, request, status, user, ms: (i % 977) / 10 })}\n`);
  }
  return Buffer.from(lines.join(''));
}
