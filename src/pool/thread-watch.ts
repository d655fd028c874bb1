/*
 * Tells controllers which threads have exited. Only a Worker's 'exit' event proves that it can no longer write,
 * and only its parent gets that event. So every thread that loads this file watches its own children and passes the
 * news on. A terminated parent takes its children with it silently, before its own 'exit': the controller
 * therefore also learns who started whom.
 */
import { subscribe } from 'node:diagnostics_channel';
import { BroadcastChannel, isMainThread, receiveMessageOnPort, threadId, type Worker } from 'node:worker_threads';
import { MEMORY_VERSION } from '../core/memory-map.js';

export interface ThreadListener {
  /** `threadIds` have exited, and can no longer write. */
  threadsExited(threadIds: Set<number>): void;
  /** Another thread has grown some pool. */
  capacityChanged(): void;
}

type News = { started: number; parent: number } | { exited: number } | { grew: true };

const CHANNEL = `slabpool:threads:${MEMORY_VERSION}`;

const watched = new WeakSet<Worker>();
const children = new Set<number>();
const listeners = new Set<ThreadListener>();
/** Of the running threads that other threads started. */
const parentOf = new Map<number, number>();
let inbox: BroadcastChannel | null = null;
/** The main thread has nobody to tell until it attaches to a worker's pool. */
let reporting = !isMainThread;

subscribe('worker_threads', (message) => watch((message as { worker: Worker }).worker));

export function watch(worker: Worker): void {
  // Inside 'exit' it is already -1.
  const child = worker.threadId;
  if (child < 0 || watched.has(worker)) return;
  watched.add(worker);
  children.add(child);
  report({ started: child, parent: threadId });
  worker.prependOnceListener('exit', () => {
    children.delete(child);
    report({ exited: child });
    noteExit(child);
  });
}

/** On attaching: the controller may not have been listening when this thread's children started. */
export function reportChildren(): void {
  reporting = true;
  for (const child of children) report({ started: child, parent: threadId });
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
  parentOf.clear();
}

/** The channel is open only to send: an open one would pile up messages in a worker that never reads them. */
function report(news: News): void {
  if (!reporting) return;
  const channel = new BroadcastChannel(CHANNEL);
  channel.postMessage(news);
  channel.close();
}

function receive(news: News): void {
  if ('started' in news) parentOf.set(news.started, news.parent);
  else if ('exited' in news) recoverFamily(news.exited);
  else for (const listener of listeners) listener.capacityChanged();
}

function noteExit(child: number): void {
  // What the child sent before it ended may not have been delivered yet.
  while (inbox !== null) {
    const entry = receiveMessageOnPort(inbox as never);
    if (entry === undefined) break;
    receive(entry.message);
  }
  recoverFamily(child);
}

function recoverFamily(root: number): void {
  const family = new Set([root]);
  for (const member of family) {
    parentOf.delete(member);
    for (const [child, parent] of parentOf) if (parent === member) family.add(child);
  }
  for (const listener of listeners) listener.threadsExited(family);
}
