/* The example HTTP server under autocannon, beside the same server on plain piscina. The load shares the server's cores. */
import assert from 'node:assert/strict';
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { gunzipSync } from 'node:zlib';
import type { Result } from 'autocannon';
import { sampleLog } from '../../docs/examples/count/sample.js';
import { type Comparison, contendersOf, sizeLabel } from '../comparison.js';
import { script } from '../support/programs.js';

const SERVERS: Record<string, string[]> = {
  slabpool: script('../../docs/examples/http-server.js'),
  piscina: script('piscina-server.js', 'cancels'),
  'piscina, never cancelling': script('piscina-server.js'),
};

const SECONDS = 2;
/** Each leaver sends 8 MiB, and goes 30 ms after the last byte. */
const [LEAVE_EVERY, LEAVE_AFTER] = [200, 30];

interface Load {
  bytes: number;
  connections: number;
  hasLeavers?: boolean;
}

const LOADS: Record<string, Load> = {
  small: { bytes: 4096, connections: 32 },
  large: { bytes: 2 ** 20, connections: 32 },
  leavers: { bytes: 4096, connections: 32, hasLeavers: true },
};

interface Outcome {
  /** In milliseconds, and sorted. */
  latencies: Float64Array;
  seconds: number;
  pid: number;
}

const FIGURES: Record<string, { what: string; unit: string; of(outcome: Outcome): number }> = {
  rate: { what: 'wall time a request', unit: 'µs', of: ({ latencies, seconds }) => (1e6 * seconds) / latencies.length },
  p99: { what: 'p99 of latency', unit: 'ms', of: ({ latencies }) => latencies[Math.floor(0.99 * latencies.length)] },
  memory: {
    what: "the server's peak resident memory",
    unit: 'MiB',
    of: ({ pid }) => Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024,
  },
};

interface Server {
  url: string;
  process: ChildProcess;
}

async function startServer([command, ...args]: string[]): Promise<Server> {
  const server = spawn(command, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  process.on('exit', () => server.kill('SIGKILL')).on('SIGTERM', () => process.exit());
  return { url: String((await once(server.stdout, 'data'))[0]).trim(), process: server };
}

function leave(url: string, body: Buffer): void {
  const client = request(url, { method: 'POST', agent: false }).on('error', () => {});
  client.end(body, () => setTimeout(() => client.destroy(), LEAVE_AFTER));
}

async function applyLoad({ url, process: { pid } }: Server, load: Load, longBody: Buffer): Promise<Outcome> {
  // It is loaded here, so that it adds nothing to the memory of other comparisons.
  const { default: autocannon } = await import('autocannon');
  const body = longBody.subarray(0, load.bytes);
  const latencies: number[] = [];
  const leavers = load.hasLeavers ? setInterval(leave, LEAVE_EVERY, url, longBody) : undefined;
  const { errors, non2xx, duration } = await new Promise<Result>((resolve, reject) => {
    const options = { url, method: 'POST', body, connections: load.connections, duration: SECONDS } as const;
    // Its own percentiles are in whole milliseconds.
    autocannon(options, (error, result) => (error ? reject(error) : resolve(result))).on(
      'response',
      (_client, _status, _bytes, latency) => latencies.push(latency),
    );
  });
  clearInterval(leavers);
  assert.deepEqual({ errors, non2xx }, { errors: 0, non2xx: 0 });
  // These wait behind whatever the load has left on each worker, so the next contender gets a quiet machine.
  for (const reply of await Promise.all(Array.from({ length: 4 }, () => fetch(url, { method: 'POST', body }))))
    assert(gunzipSync(await reply.arrayBuffer()).equals(body));
  return { latencies: Float64Array.from(latencies).sort(), seconds: duration, pid: pid as number };
}

/**
 * Node 20 to 24 can abort when a worker is ended inside a call of zlib, and piscina ends a worker to cancel its task. Such a
 * crash is printed, and that server gets the same load again. A crash of any other server fails the comparison.
 */
async function loaderOf(name: string, load: Load): Promise<() => Promise<Outcome>> {
  const longBody = Buffer.alloc(8 * 2 ** 20, sampleLog());
  let server = await startServer(SERVERS[name]);
  return async function run(): Promise<Outcome> {
    try {
      return await applyLoad(server, load, longBody);
    } catch (error) {
      if (name !== 'piscina' || server.process.signalCode !== 'SIGABRT') throw error;
      console.error(`The server on ${name} crashed, and is started again.`);
      server = await startServer(SERVERS[name]);
      return run();
    }
  };
}

export const server: Comparison[] = Object.entries(LOADS).flatMap(([loadName, load]) =>
  Object.entries(FIGURES).map(([figureName, { what, unit, of }]) => ({
    id: `server/${loadName}/${figureName}`,
    title: `${what}, with bodies of ${sizeLabel(load.bytes)} on ${load.connections} connections${load.hasLeavers ? ', beside clients that leave' : ''}`,
    unit,
    samples: [1, 3],
    rounds: 1,
    contenders: contendersOf(Object.keys(SERVERS), async (name) => {
      const run = await loaderOf(name, load);
      return async () => of(await run());
    }),
    targets: [],
  })),
);
