import type { EventEmitter } from 'node:events';
import { show } from '../arguments.js';
import { audit, findWriteAfterFree } from '../core/inspect/audit.js';
import { liveSlots } from '../core/inspect/live-slots.js';
import { afterRealTime, now } from '../core/sync/clock.js';
import { countRecovered, recoverSeat, tryRebuild } from '../core/upkeep/recovery.js';
import { closeForGood, setDraining, tryReset } from '../core/upkeep/reset.js';
import { State } from '../core/words/memory-map.js';
import { CONTROLLER_SEAT } from '../core/words/seats.js';
import { forget, type Shared, shareOf } from '../pool/attach.js';
import type { Attachment } from '../pool/attachment.js';
import { listen, type ThreadListener, unlisten } from '../pool/thread-watch.js';
import { requireWaitOptions, type WaitOptions } from '../waiting/cancellation.js';
import { FIRST_SHUT, retryShutting } from './backoff.js';
import { capacityLimitOf, drain } from './drain.js';
import { type PoolEvents, publish, type ResetMode } from './events.js';
import { Loans } from './loans.js';
import { Trimmer } from './trimmer.js';

type Leaks = PoolEvents['leak'][0];

const DEFAULT_RESET_TIMEOUT = 30_000;
const LEAKS_IN_A_WARNING = 10;

const controllers = new WeakMap<object, Controller>();

export function controllerOf(pool: unknown): Controller {
  const controller = controllers.get(pool as object);
  if (controller !== undefined) return controller;
  throw new TypeError(`pool must come from createPool or createAllocator on this thread, but is ${show(pool)}.`);
}

/** What only the thread that made a pool does: it decides when to recover, reset, trim and close, and reports each. */
export class Controller implements ThreadListener {
  readonly #attachment: Attachment;
  readonly loans: Loans;
  readonly trimmer: Trimmer;
  readonly #emitter: EventEmitter;
  #reportedCapacities: number[];
  #resets = 0;
  #isShared = false;
  #isRetryingRebuild = false;

  constructor(attachment: Attachment, emitter: EventEmitter) {
    this.#attachment = attachment;
    this.loans = new Loans(attachment);
    this.trimmer = new Trimmer(attachment);
    this.#emitter = emitter;
    controllers.set(emitter, this);
    this.#reportedCapacities = this.#capacities();
    // Later, so that no listener runs inside `create`.
    attachment.onGrowth = () => void Promise.resolve().then(() => this.capacityChanged());
    attachment.onCrowded = () => this.trimmer.keepWithinLimit();
    attachment.onRepair = () => this.#rebuild();
  }

  /** Only a shared pool can have threads to recover, so one that is never shared can be collected without `close`. */
  share(): Shared {
    this.#attachment.gate.requireOpen();
    listen(this);
    if (!this.#isShared) this.#answerOtherThreads();
    this.#isShared = true;
    return shareOf(this.#attachment);
  }

  threadsExited(threadIds: Set<number>): void {
    const { seats, gate } = this.#attachment;
    const recovered: PoolEvents['recover'][0][] = [];
    for (const seat of seats.taken()) {
      const threadId = seats.threadIn(seat);
      if (!threadIds.has(threadId)) continue;
      const withheld = this.loans.takeBackFrom(seat);
      const { leases, cached } = recoverSeat(this.#attachment, seat);
      countRecovered(this.#attachment, withheld);
      recovered.push({ threadId, leases: leases + withheld, cached });
    }
    if (recovered.length === 0) return;
    this.#rebuild();
    this.capacityChanged();
    for (const event of recovered) if (!gate.isClosed()) publish(this.#emitter, 'recover', event);
  }

  capacityChanged(): void {
    const before = this.#reportedCapacities;
    this.#reportedCapacities = this.#capacities();
    for (const [index, to] of this.#reportedCapacities.entries()) {
      const { slotSize } = this.#attachment.classes[index].geometry;
      if (to > before[index]) publish(this.#emitter, 'grow', { slotSize, from: before[index], to });
    }
  }

  async reset(mode: ResetMode, options: WaitOptions): Promise<void> {
    const core = this.#attachment;
    const capacityLimit = capacityLimitOf(mode);
    const { signal, timeout } = requireWaitOptions('reset', options, DEFAULT_RESET_TIMEOUT);
    const start = now();
    const commit = (shutFor: number): boolean => {
      this.capacityChanged();
      const destroyed = core.gate.isClosed() ? -1 : tryReset(core, capacityLimit, shutFor);
      if (destroyed < 0) return false;
      this.#reportedCapacities = this.#reportedCapacities.map((reported) => Math.min(reported, capacityLimit));
      const capacity = this.#capacities().reduce((sum, slots) => sum + slots);
      publish(this.#emitter, 'reset', { mode, destroyed, capacity, waited: now() - start });
      return true;
    };
    core.gate.repair();
    try {
      if (this.#resets++ === 0) setDraining(core, true);
      await drain(core, this.loans, commit, signal, timeout);
    } finally {
      if (--this.#resets === 0) setDraining(core, false);
      core.queue.pump();
    }
    await this.trimmer.afterReset();
  }

  check(): void {
    this.#attachment.gate.repair();
    this.#attachment.gate.requireOpen();
    this.#rebuild();
    audit(this.#attachment);
  }

  async close(): Promise<void> {
    const core = this.#attachment;
    if (core.gate.isClosed()) return;
    core.gate.repair();
    const damage = findWriteAfterFree(core);
    const items = core.shared.geometry.debug ? this.#describeLive() : [];
    const wereLive = closeForGood(core);
    unlisten(this);
    forget(this.#attachment);
    // Every slot is free now, so this ends the loans that waited for a worker.
    this.loans.takeBackFrom(CONTROLLER_SEAT);
    core.queue.pump();
    if (items.length > 0) this.#reportLeaks({ items });
    await this.trimmer.afterClose(wereLive);
    if (damage !== null) throw damage;
  }

  /** Does the work that other threads ring for, until the pool closes. It does not keep the event loop alive. */
  #answerOtherThreads(): void {
    const { controllerEvent, gate } = this.#attachment;
    const answer = (): void => {
      // It arms before it works, so a thread that rings meanwhile is heard.
      const ticket = controllerEvent.arm();
      if (gate.isClosed()) return;
      if (!this.#isRetryingRebuild) this.#rebuild();
      this.trimmer.answer();
      answerAfter(ticket);
    };
    const listener = controllerEvent.listener(answer);
    const answerAfter = (ticket: number): void => {
      if (!listener.listen(ticket)) void Promise.resolve().then(answer);
    };
    answerAfter(controllerEvent.arm());
  }

  /** Keeps trying while a live thread is stuck inside the gate. Only the dead thread's last few slots wait for it. */
  #rebuild(): void {
    const core = this.#attachment;
    if (tryRebuild(core, FIRST_SHUT) || this.#isRetryingRebuild) return;
    const attempt = (shutFor: number): boolean => {
      this.#isRetryingRebuild = !core.gate.isClosed() && !tryRebuild(core, shutFor);
      return !this.#isRetryingRebuild;
    };
    void retryShutting(attempt, afterRealTime, 1);
    this.#isRetryingRebuild = true;
  }

  #capacities(): number[] {
    return this.#attachment.classes.map(({ slab }) => slab.capacity());
  }

  #describeLive(): Leaks['items'] {
    return Array.from(liveSlots(this.#attachment), ({ sizeClass, slot, handle, status, creator }) => ({
      handle,
      leased: status === State.Leased || status === State.Lent,
      threadId: creator,
      createdAt: sizeClass.debug?.siteOf(slot) ?? '',
    }));
  }

  #reportLeaks(leaks: Leaks): void {
    if (this.#emitter.listenerCount('leak') === 0) {
      const lines = leaks.items
        .slice(0, LEAKS_IN_A_WARNING)
        .map(
          ({ leased, threadId, createdAt }) =>
            `  ${leased ? 'a lease' : 'an item'} of thread ${threadId}, created\n${createdAt}`,
        );
      process.emitWarning(
        `The pool closed with ${leaks.items.length} still live:\n${lines.join('\n')}`,
        'SlabLeakWarning',
      );
    }
    publish(this.#emitter, 'leak', leaks);
  }
}
