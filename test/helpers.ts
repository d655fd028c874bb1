import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';
import { createAllocator, createPool, Reader } from 'slabpool';
import { SlotRunner } from 'slabpool/piscina';
import { expect, inject, onTestFinished, vi } from 'vitest';

export const root = fileURLToPath(new URL('..', import.meta.url));

/** The runner's tests run once under each. */
export const dispatch = inject('dispatch');

export function fixture(name) {
  return join(root, 'test/fixtures', name);
}

export function code(name) {
  return expect.objectContaining({ name: 'SlabError', code: `SLAB_${name}` });
}

export const aborted = expect.objectContaining({ name: 'AbortError' });

function closedAfterTest(closable) {
  onTestFinished(() => closable.close());
  return closable;
}

export function makePool(options = {}) {
  return closedAfterTest(createPool(options.item ? options : { slotSize: 64, ...options }));
}

export function fixedPool(capacity, options = {}) {
  return makePool({ capacity, growable: false, ...options });
}

export function makeAllocator(maxBytes, options = {}) {
  return closedAfterTest(createAllocator({ maxBytes, ...options }));
}

export function makeRunner(pool, options = {}) {
  const runner = new SlotRunner({
    pool,
    dispatch,
    filename: fixture('tasks.js'),
    minThreads: 1,
    maxThreads: 2,
    ...options,
  });
  onTestFinished(() => runner.destroy());
  return runner;
}

/** Options that run `handler` on the worker. Its context also has what test/fixtures/tasks.js lists as tools. */
export function optionsFor(handler, data) {
  return { name: 'evaluate', data: { source: String(handler), data } };
}

export function runHandler(runner, input, handler, { data, ...options } = {}) {
  return runner.run(input, { ...optionsFor(handler, data), ...options });
}

/** As `optionsFor`, for a handler that needs its real context. */
export function inContext(handler, { data, ...options } = {}) {
  return { ...optionsFor(handler, data), name: 'inContext', ...options };
}

/** Starts a task that runs until `finish()`. */
export async function occupy(runner, options = {}) {
  const data = sharedWords(2);
  const outcome = runner.run('', { name: 'held', data, ...options }).then(
    () => 'finished',
    (error) => error,
  );
  await until(() => Atomics.load(data, 0) === 1);
  return { outcome, finish: () => Atomics.store(data, 1, 1) };
}

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'slabpool-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** The messages of the process warnings that the rest of the test causes. They are not printed. */
export function catchWarnings() {
  const messages = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((message) => messages.push(message));
  onTestFinished(() => spy.mockRestore());
  return messages;
}

/** Runs the synchronous part of `work` while `Object.prototype` has these properties, in both kinds of enumerability. */
export function whilePolluted(properties, work) {
  return [true, false].map((enumerable) => {
    for (const [name, value] of Object.entries(properties))
      Object.defineProperty(Object.prototype, name, { value, enumerable, writable: true, configurable: true });
    try {
      return work();
    } finally {
      for (const name of Object.keys(properties)) delete Object.prototype[name];
    }
  });
}

export function sharedWords(count) {
  return new Int32Array(new SharedArrayBuffer(count * 4));
}

export function until(condition) {
  return vi.waitUntil(condition, { timeout: 30_000, interval: 2 });
}

/** Says whether `promise` is still pending after the event loop has had time to settle it. */
export function isPending(promise) {
  const settled = () => false;
  return Promise.race([promise.then(settled, settled), new Promise((resolve) => setTimeout(resolve, 30, true))]);
}

/** A real thread, attached to `pool`. `call(fn, ...args)` runs `fn({ pool, lib, state }, ...args)` on it. */
export function startThread(pool, options = {}) {
  const worker = new Worker(fixture('remote.js'), { workerData: pool?.share(), ...options });
  const { threadId } = worker;
  const exited = new Promise((resolve) => worker.on('exit', resolve));
  worker.on('error', () => {});
  onTestFinished(() => worker.terminate());
  const start = (fn, ...args) => {
    const { port1, port2 } = new MessageChannel();
    worker.postMessage({ source: String(fn), args, port: port2 }, [port2]);
    return port1;
  };
  const call = async (fn, ...args) => {
    const [{ value, error }] = await once(start(fn, ...args), 'message');
    if (error) throw Object.assign(new Error(), error);
    return value;
  };
  return { worker, threadId, exited, call, start: (...args) => void start(...args), kill: () => worker.terminate() };
}

export async function runProgram(command, args, { input, ...options } = {}) {
  const child = spawn(command, args, { cwd: root, timeout: 50_000, ...options });
  child.stdin.on('error', () => {}).end(input);
  const [stdout, stderr, [status]] = await Promise.all([
    child.stdout.toArray(),
    child.stderr.toArray(),
    once(child, 'close'),
  ]);
  const bytes = Buffer.concat(stdout);
  return { status, bytes, stdout: bytes.toString(), stderr: Buffer.concat(stderr).toString() };
}

/** Runs an ES module in a process of its own, with the library as `lib`. */
export function runScript(source, flags = []) {
  const script = `import * as lib from 'slabpool'; await (${source})(lib);`.replaceAll(
    '__vite_ssr_dynamic_import__',
    'import',
  );
  return runProgram(process.execPath, [...flags, '--input-type=module', '-e', script]);
}

/** A reader whose source gives at most `size` bytes a call. */
export function trickle(bytes, size) {
  let at = 0;
  return new Reader((buffer) => {
    const chunk = bytes.subarray(at, at + Math.min(size, buffer.length));
    buffer.set(chunk);
    at += chunk.length;
    return chunk.length;
  });
}

export function examplePath(name) {
  return join(root, `build/docs/examples/${name}.js`);
}

/** Starts an example that runs until the test ends. */
export function startExample(name, ...args) {
  const child = spawn(process.execPath, [examplePath(name), ...args], { stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(() => child.kill('SIGKILL'));
  return child;
}
