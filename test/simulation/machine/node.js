/* Node as a simulated thread sees it: its globals, its built-in modules and its `require`. */
import events from 'node:events';
import { createRequire } from 'node:module';
import os from 'node:os';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import util from 'node:util';
import { atomicsOf } from './atomics.js';
import { clone, detach } from './clone.js';
import { Broadcast, Port } from './ports.js';
import { timerPromisesOf, timersOf } from './timers.js';
import { Worker } from './worker.js';

const realRequire = createRequire(import.meta.url);
const PACKAGES = {
  piscina: realRequire.resolve('piscina'),
  slabpool: fileURLToPath(new URL('../../../dist/index.cjs', import.meta.url)),
  'slabpool/piscina': fileURLToPath(new URL('../../../dist/piscina.cjs', import.meta.url)),
};
const REAL_GLOBALS = { AbortController, AbortSignal, Blob, Buffer, DOMException, TextDecoder, TextEncoder, URL };
const HISTOGRAM = { record() {} };

const resolved = new Map();
function resolve(name, from) {
  const key = `${from} ${name}`;
  if (!resolved.has(key)) resolved.set(key, PACKAGES[name] ?? createRequire(from).resolve(name));
  return resolved.get(key);
}

/** The real one would call back at a moment that the seed does not decide. */
const registryOf = (thread) =>
  class {
    #onCollected;

    constructor(onCollected) {
      this.#onCollected = onCollected;
    }

    register(target, held) {
      thread.finalizers.set(target, () => this.#onCollected(held));
    }

    unregister() {}
  };

/**
 * Returns the function that gives a thread its Node, and returns that thread's `require`. `host` hears what becomes of
 * the workers, and supplies the modules under /virtual.
 */
export function nodeOf(host, { cores, frozen }) {
  const [waiters, broadcasts] = [new Set(), new Set()];

  function boot(thread, { parentPort = null, workerData, ...ownProcess } = {}) {
    const { machine, realm } = thread;
    const { global } = realm;
    const timers = timersOf(thread);
    const nextTick = (callback, ...values) => void thread.ticks.push(() => callback(...values));
    const subscribers = [];

    // Each thread's clocks have an origin of their own, so comparing two threads' readings goes wrong.
    const origin = 1 + machine.random.below(100_000);
    const isFrozen = frozen === 'all' || (frozen === 'caller' && thread.id === 0);
    const performance = { now: () => origin + machine.tick() * (isFrozen ? 0 : 1) };
    const hrtime = { bigint: () => BigInt(Math.round(1e6 * performance.now())) };

    Object.assign(global, REAL_GLOBALS, timers, {
      Atomics: atomicsOf(thread, waiters),
      FinalizationRegistry: registryOf(thread),
      performance,
      // On this platform the pool uses neither WebAssembly nor native code, which the machine could not see into.
      process: { platform: 'simulated', env: {}, versions: process.versions, hrtime, nextTick, ...ownProcess },
      queueMicrotask: (callback) => realm.observe(global.Promise.resolve(), () => thread.attempt(callback)),
      simulatedImport: (url) => host.import(thread, fileURLToPath(url)),
      structuredClone(value, { transfer = [] } = {}) {
        const copy = clone(value, global);
        detach(transfer);
        return copy;
      },
    });
    global.Math.random = () => machine.random.fraction();

    const builtIns = {
      'node:diagnostics_channel': {
        channel: () => ({ hasSubscribers: false, publish() {} }),
        subscribe: (name, subscriber) => name === 'worker_threads' && subscribers.push(subscriber),
      },
      'node:events': {
        ...events,
        EventEmitterAsyncResource: events.EventEmitterAsyncResource,
        once: (emitter, name) =>
          new global.Promise((resolve, reject) => {
            emitter.once('error', reject).once(name, (...values) => {
              emitter.off('error', reject);
              resolve(values);
            });
          }),
      },
      'node:module': { Module: { createRequire: (url) => requireFrom(fileURLToPath(url)) } },
      'node:os': { endianness: os.endianness, availableParallelism: () => cores },
      'node:perf_hooks': { performance, createHistogram: () => HISTOGRAM },
      'node:timers': timers,
      'node:timers/promises': timerPromisesOf(thread, timers),
      'node:util': {
        inspect: util.inspect,
        types: util.types,
        callbackify: (start) => (callback) => realm.observe(start(), (value) => nextTick(callback, null, value)),
      },
      'node:worker_threads': {
        isMainThread: thread.id === 0,
        threadId: thread.id,
        parentPort,
        workerData,
        getEnvironmentData: (key) => thread.environment.get(key),
        setEnvironmentData: (key, value) => thread.environment.set(key, value),
        receiveMessageOnPort: (port) => port.receive(),
        BroadcastChannel: Broadcast.bind(null, thread, broadcasts),
        MessageChannel: class {
          constructor() {
            Object.assign(this, Port.pair(thread, thread));
          }
        },
        Worker: class extends Worker {
          constructor(filename, options) {
            super(thread, { ...host, boot }, filename, options);
            for (const subscriber of subscribers) subscriber({ worker: this });
          }
        },
      },
    };

    const modules = new Map();
    const requireFrom = (from) => (name) => {
      if (name.startsWith('/virtual/')) return host.require(thread, name);
      const path = resolve(name, from);
      if (!/\.c?js$/.test(path)) return builtIns[path] ?? realRequire(path);
      if (!modules.has(path)) {
        const module = { exports: new global.Object() };
        modules.set(path, module);
        realm.compile(path)(module.exports, requireFrom(path), module, path, dirname(path));
      }
      return modules.get(path).exports;
    };
    thread.require = requireFrom(PACKAGES.slabpool);
    return thread.require;
  }
  return boot;
}
