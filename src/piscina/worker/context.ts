/* What a handler gets beside its payload, and how its `signal` hears the caller. */
import { Interruption, type Interruptions } from '../../core/queues/interruptions.js';
import type { WordListener } from '../../core/sync/word-listener.js';
import type { Handle } from '../../memory/block.js';
import type { Parts } from './parts.js';

/** The word by which the caller interrupts one task. */
export interface Interruptible {
  /** False if the caller would sooner end the worker, or has no reason to stop the task. */
  readonly mayBeInterrupted: boolean;
  readonly interruptions: Interruptions;
  readonly interruptionIndex: number;
}

/** The signal is a getter of the class, so that a handler which never asks for it pays nothing. */
export class Context {
  data: unknown;
  parts: Parts;
  pool: unknown;
  handle: Handle;
  index: number | undefined;
  /** Null once the task is over. */
  #call: Interruptible | null;
  #source: SignalSource | null = null;

  constructor(call: Interruptible & Pick<Context, 'handle' | 'index'>, data: unknown, parts: Parts, pool: unknown) {
    this.data = data;
    this.parts = parts;
    this.pool = pool;
    this.handle = call.handle;
    this.index = call.index;
    this.#call = call;
    // Otherwise `{ ...context }` would lose a signal that matters.
    if (call.mayBeInterrupted) Object.defineProperty(this, 'signal', OWN_SIGNAL);
  }

  get signal(): AbortSignal {
    return Context.signalOf(this);
  }

  /** A program may keep a value of its own under this name. */
  set signal(value: unknown) {
    Object.defineProperty(this, 'signal', { value, writable: true, enumerable: true, configurable: true });
  }

  /** The task's signal, whatever the program has stored under that name. */
  static signalOf(context: Context): AbortSignal {
    context.#source ??= new SignalSource(context.#call);
    return context.#source.signal;
  }

  /** Call it before the task's word can pass to another task. The signal then stays as it is. */
  static end(context: Context): void {
    context.#call = null;
    context.#source?.end();
  }
}

const OWN_SIGNAL = { ...Object.getOwnPropertyDescriptor(Context.prototype, 'signal'), enumerable: true };

/** The sources whose tasks are running and have not been interrupted. */
const watched = new Set<SignalSource>();

/** A worker has one runner, so one listener serves all its tasks. */
let watch: { interruptions: Interruptions; listener: WordListener } | undefined;

function pollAll(): void {
  const { interruptions, listener } = watch as NonNullable<typeof watch>;
  while (watched.size > 0) {
    const ticket = interruptions.event.arm();
    for (const source of watched) source.poll();
    if (listener.listen(ticket)) return;
  }
}

/** Aborts a real `AbortSignal` when the event loop brings the news, or sooner if the handler looks at the signal. */
class SignalSource {
  readonly signal: AbortSignal;
  readonly #controller = new AbortController();
  #call: Interruptible | null;

  constructor(call: Interruptible | null) {
    this.signal = this.#controller.signal;
    this.#call = call;
    if (call === null) return;
    this.#pollAtEachLook();
    watched.add(this);
    watch ??= { interruptions: call.interruptions, listener: call.interruptions.event.listener(pollAll) };
    // Other tasks' listeners must not run in the middle of this handler, so they are polled from an empty stack.
    if (!watch.listener.isPending) void Promise.resolve().then(pollAll);
    this.poll();
  }

  poll(): void {
    const call = this.#call;
    const why = call === null ? Interruption.None : call.interruptions.of(call.interruptionIndex);
    if (why === Interruption.None) return;
    this.#stopWatching();
    this.#controller.abort(reasonFor(why));
  }

  /** The last poll lets work that the handler has left behind hear of an abort that the handler never looked for. */
  end(): void {
    this.poll();
    this.#stopWatching();
  }

  #stopWatching(): void {
    this.#call = null;
    watched.delete(this);
  }

  #pollAtEachLook(): void {
    const { signal } = this;
    const prototype: AbortSignal = Object.getPrototypeOf(signal);
    const polled = (name: 'aborted' | 'reason'): PropertyDescriptor => ({
      configurable: true,
      get: (): unknown => {
        this.poll();
        return this.#call === null ? Reflect.get(prototype, name, signal) : UNABORTED[name];
      },
    });
    const throwIfAborted = (): void => {
      if (signal.aborted) throw signal.reason;
    };
    Object.defineProperties(signal, {
      aborted: polled('aborted'),
      reason: polled('reason'),
      throwIfAborted: { value: throwIfAborted, writable: true, configurable: true },
    });
  }
}

const UNABORTED = { aborted: false, reason: undefined };

function reasonFor(why: Interruption): DOMException {
  if (why === Interruption.TimedOut) return new DOMException('The task has passed its timeout.', 'TimeoutError');
  const message = why === Interruption.Left ? "The task's stream is no longer read." : 'The task has been aborted.';
  return new DOMException(message, 'AbortError');
}
