import type { EventEmitter } from 'node:events';
import { show } from '../arguments.js';
import { audit, findWriteAfterFree } from '../core/inspect/audit.js';
import { liveSlots } from '../core/inspect/live-slots.js';
import { countRecovered, recoverSeat, tryRebuild } from '../core/upkeep/recovery.js';
import { closeForGood, setDraining, tryReset } from '../core/upkeep/reset.js';
import { State } from '../core/words/memory-map.js';
import { CONTROLLER_SEAT } from '../core/words/seats.js';
import { forget, type Shared, shareOf } from '../pool/attach.js';
import type { Attachment } from '../pool/attachment.js';
import { listen, type ThreadListener, unlisten } from '../pool/thread-watch.js';
import { requireWaitOptions, type WaitOptions } from '../waiting/cancellation.js';
import { restTime, shutTime } from './backoff.js';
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
  #rebuildTimer: NodeJS.Timeout | undefined;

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
    attachment.onRepair = () => this.#rebuild(0);
  }

  /** Only a shared pool can have threads to recover, so one that is never shared can be collected without `close`. */
  share(): Shared {
    this.#attachment.gate.requireOpen();
    listen(this);
    if (!this.#isShared) void this.#answerBell();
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
    this.#rebuild(0);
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
    const start = performance.now();
    const commit = (shutFor: number): boolean => {
      this.capacityChanged();
      const destroyed = core.gate.isClosed() ? -1 : tryReset(core, capacityLimit, shutFor);
      if (destroyed < 0) return false;
      this.#reportedCapacities = this.#reportedCapacities.map((reported) => Math.min(reported, capacityLimit));
      const capacity = this.#capacities().reduce((sum, slots) => sum + slots);
      publish(this.#emitter, 'reset', { mode, destroyed, capacity, waited: performance.now() - start });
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
    this.#rebuild(0);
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
    clearTimeout(this.#rebuildTimer);
    // Every slot is free now, so this ends the loans that waited for a worker.
    this.loans.takeBackFrom(CONTROLLER_SEAT);
    core.queue.pump();
    if (items.length > 0) this.#reportLeaks({ items });
    await this.trimmer.afterClose(wereLive);
    if (damage !== null) throw damage;
  }

  /** Until the pool closes. It does not keep the event loop alive. */
  async #answerBell(): Promise<void> {
    const { controllerEvent, gate } = this.#attachment;
    for (let ticket = controllerEvent.arm(); ; ) {
      await controllerEvent.rung(ticket);
      ticket = controllerEvent.arm();
      if (gate.isClosed()) return;
      if (this.#rebuildTimer === undefined) this.#rebuild(0);
      this.trimmer.answer();
    }
  }

  /** Keeps trying while a live thread is stuck inside the gate. Only the dead thread's last few slots wait for it. */
  #rebuild(failures: number): void {
    clearTimeout(this.#rebuildTimer);
    this.#rebuildTimer = undefined;
    if (tryRebuild(this.#attachment, shutTime(failures))) return;
    this.#rebuildTimer = setTimeout(() => this.#rebuild(failures + 1), restTime(failures)).unref();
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
