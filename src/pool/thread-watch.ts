/*
 * Tells controllers which threads have exited. Only a Worker's 'exit' event proves that it can no longer write,
 * and only its parent gets that event. So every thread that loads this file watches its own children and passes the
 * news on. A terminated parent takes its children with it silently, before its own 'exit': a thread therefore also
 * names its ancestors before it attaches.
 */
import { subscribe } from 'node:diagnostics_channel';
import {
  BroadcastChannel,
  getEnvironmentData,
  receiveMessageOnPort,
  setEnvironmentData,
  threadId,
  type Worker,
} from 'node:worker_threads';
import { MEMORY_VERSION } from '../core/words/memory-map.js';
import { IS_DENO } from '../location.js';

export interface ThreadListener {
  /** `threadIds` have exited, and can no longer write. */
  threadsExited(threadIds: Set<number>): void;
  /** Another thread has grown some pool. */
  capacityChanged(): void;
}

type News = { attaching: number; lineage: number[] } | { exited: number } | { grew: true };

const CHANNEL = `slabpool:threads:${MEMORY_VERSION}`;
const MAIN_THREAD = 0;
/** It marks the Worker itself, because every copy of this library on the thread watches each worker. */
const RUNS_ON = Symbol.for('slabpool.runsOn');

/** This thread and the workers above it. Each new worker inherits the list. */
const lineage = [...((getEnvironmentData(CHANNEL) as number[] | undefined) ?? []), threadId].filter(
  (id) => id !== MAIN_THREAD,
);
const watched = new WeakSet<Worker>();
const listeners = new Set<ThreadListener>();
/** Of the running workers of workers that have attached to some pool. */
const lineages = new Map<number, number[]>();
let inbox: BroadcastChannel | null = null;

// Deno breaks a channel that is opened just after the thread's last one has closed, so one stays open.
if (IS_DENO) new BroadcastChannel(`${CHANNEL}:unused`).unref();
setEnvironmentData(CHANNEL, lineage);
subscribe('worker_threads', (message) => watch((message as { worker: Worker }).worker));

export function watch(worker: Worker): void {
  // Inside 'exit' it is already -1.
  const child = worker.threadId;
  if (child < 0 || watched.has(worker)) return;
  watched.add(worker);
  let hasExited = false;
  const onExit = (): void => {
    if (hasExited || RUNS_ON in worker) return;
    hasExited = true;
    report({ exited: child });
    noteExit(child);
  };
  // Thread pools often remove all listeners, at any moment. And if 'error' has none, it throws and no 'exit' follows.
  const emit = worker.emit as (this: Worker, ...event: unknown[]) => boolean;
  function emitAndRecover(this: Worker, ...event: unknown[]): boolean {
    if (worker.threadId >= 0) return emit.apply(this, event);
    if (event[0] === 'exit' && !worker.listeners('exit').includes(onExit)) onExit();
    try {
      return emit.apply(this, event);
    } catch (error) {
      onExit();
      throw error;
    }
  }
  Object.defineProperty(worker, 'emit', { value: emitAndRecover, writable: true, configurable: true });
  worker.prependListener('exit', onExit);
}

/** For a worker whose code may run on after its `'exit'` event. No controller will hear of that event. */
export function neverRecover(worker: Worker): void {
  Object.defineProperty(worker, RUNS_ON, { value: true });
}

export function reportAttaching(): void {
  if (lineage.length > 1) report({ attaching: threadId, lineage });
}

export function reportGrowth(): void {
  report({ grew: true });
}

export function listen(listener: ThreadListener): void {
  listeners.add(listener);
  if (inbox !== null) return;
  inbox = new BroadcastChannel(CHANNEL);
  inbox.onmessage = (event) => receive((event as { data: News }).data);
  inbox.unref();
}

export function unlisten(listener: ThreadListener): void {
  if (!listeners.delete(listener) || listeners.size > 0) return;
  inbox?.close();
  inbox = null;
  lineages.clear();
}

/** Without an inbox the channel is open only to send: messages would pile up in a worker that never reads them. */
function report(news: News): void {
  const channel = inbox ?? new BroadcastChannel(CHANNEL);
  // Should the stack overflow before it is closed, it must not keep the thread alive.
  channel.unref();
  channel.postMessage(news);
  if (channel !== inbox) channel.close();
}

function receive(news: News): void {
  if ('attaching' in news) lineages.set(news.attaching, news.lineage);
  else if ('exited' in news) recoverFamily(news.exited);
  else for (const listener of listeners) listener.capacityChanged();
}

function noteExit(child: number): void {
  // What the child's family sent before it ended may not have been delivered yet.
  while (inbox !== null) {
    // Deno cannot read a BroadcastChannel on demand.
    const entry = IS_DENO ? undefined : receiveMessageOnPort(inbox as never);
    if (entry === undefined) break;
    receive(entry.message);
  }
  recoverFamily(child);
}

function recoverFamily(root: number): void {
  const family = new Set([root]);
  for (const [attachment, ancestors] of lineages) if (ancestors.includes(root)) family.add(attachment);
  for (const attachment of family) lineages.delete(attachment);
  for (const listener of listeners) listener.threadsExited(family);
}
