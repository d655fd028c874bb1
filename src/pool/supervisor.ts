import type { EventEmitter } from 'node:events';
import { audit, findWriteAfterFree } from '../core/audit.js';
import { liveSlots } from '../core/census.js';
import { Control } from '../core/control.js';
import { forget, type Shared, shareOf } from './attach.js';
import { requireWaitOptions, type WaitOptions } from './cancellation.js';
import { capacityLimitOf, drain } from './drain.js';
import { type PoolEvents, publish, type ResetMode } from './events.js';
import { Lender } from './lender.js';
import type { Member } from './member.js';
import { Patience } from './patience.js';
import { listen, type ThreadListener, unlisten } from './thread-watch.js';

type Leaks = PoolEvents['leak'][0];

const DEFAULT_RESET_TIMEOUT = 30_000;
const LEAKS_IN_A_WARNING = 10;

/** Decides when the controller takes each step of `Control`, and reports it. */
export class Supervisor implements ThreadListener {
  readonly member: Member;
  readonly lender: Lender;
  private readonly emitter: EventEmitter;
  private readonly control: Control;
  private reportedCapacities: number[];
  private resets = 0;
  private rebuildTimer: NodeJS.Timeout | undefined;

  constructor(member: Member, emitter: EventEmitter) {
    this.member = member;
    this.lender = new Lender(member);
    this.emitter = emitter;
    this.control = new Control(member.arena);
    this.reportedCapacities = this.capacities();
    // Later, so that no listener runs inside `create`.
    member.arena.onGrowth = () => queueMicrotask(() => this.capacityChanged());
  }

  /** Only a shared pool can have threads to recover, so one that is never shared can be collected without `close`. */
  share(): Shared {
    this.member.arena.gate.requireOpen();
    listen(this);
    return shareOf(this.member);
  }

  threadsExited(threadIds: Set<number>): void {
    const { seats, gate } = this.member.arena;
    const recovered: PoolEvents['recover'][0][] = [];
    for (const seat of seats.taken()) {
      const threadId = seats.threadIn(seat);
      if (!threadIds.has(threadId)) continue;
      const withheld = this.lender.takeBackFrom(seat);
      const { leases, cached } = this.control.recover(seat);
      this.control.countRecovered(withheld);
      recovered.push({ threadId, leases: leases + withheld, cached });
    }
    if (recovered.length === 0) return;
    this.rebuild(new Patience());
    this.capacityChanged();
    for (const event of recovered) if (!gate.isClosed()) publish(this.emitter, 'recover', event);
  }

  capacityChanged(): void {
    const before = this.reportedCapacities;
    this.reportedCapacities = this.capacities();
    for (const [index, to] of this.reportedCapacities.entries()) {
      const { slotSize } = this.member.arena.tables[index].geometry;
      if (to > before[index]) publish(this.emitter, 'grow', { slotSize, from: before[index], to });
    }
  }

  async reset(mode: ResetMode, options: WaitOptions): Promise<void> {
    const { arena, queue } = this.member;
    const capacityLimit = capacityLimitOf(mode);
    const { signal, timeout } = requireWaitOptions('reset', options, DEFAULT_RESET_TIMEOUT);
    const start = performance.now();
    const commit = (patience: number): boolean => {
      this.capacityChanged();
      const destroyed = arena.gate.isClosed() ? -1 : this.control.tryReset(capacityLimit, patience);
      if (destroyed < 0) return false;
      this.reportedCapacities = this.reportedCapacities.map((reported) => Math.min(reported, capacityLimit));
      const capacity = this.capacities().reduce((sum, slots) => sum + slots);
      publish(this.emitter, 'reset', { mode, destroyed, capacity, waited: performance.now() - start });
      return true;
    };
    if (this.resets++ === 0) this.control.setDraining(true);
    try {
      await drain(arena, this.lender, commit, signal, timeout);
    } finally {
      if (--this.resets === 0) this.control.setDraining(false);
      queue.pump();
    }
  }

  check(): void {
    this.member.arena.gate.requireOpen();
    this.rebuild(new Patience());
    audit(this.member.arena);
  }

  close(): void {
    const { arena, queue } = this.member;
    if (arena.gate.isClosed()) return;
    const damage = findWriteAfterFree(arena);
    const items = arena.storage.geometry.debug ? this.describeLive() : [];
    this.control.close();
    unlisten(this);
    forget(this.member);
    clearTimeout(this.rebuildTimer);
    this.lender.freeWithheld();
    queue.pump();
    if (items.length > 0) this.reportLeaks({ items });
    if (damage !== null) throw damage;
  }

  /** Keeps trying while a live thread is stuck inside the gate. Only the dead thread's last few slots wait for it. */
  private rebuild(patience: Patience): void {
    clearTimeout(this.rebuildTimer);
    if (!this.control.needsRebuild || this.control.tryRebuild(patience.milliseconds)) return;
    this.rebuildTimer = setTimeout(() => this.rebuild(patience), patience.afterFailure()).unref();
  }

  private capacities(): number[] {
    return this.member.arena.tables.map(({ slab }) => slab.capacity());
  }

  private describeLive(): Leaks['items'] {
    return Array.from(liveSlots(this.member.arena), ({ table, slot, handle, leased, creator }) => ({
      handle,
      leased,
      threadId: creator,
      createdAt: table.debug?.siteOf(slot) ?? '',
    }));
  }

  private reportLeaks(leaks: Leaks): void {
    if (this.emitter.listenerCount('leak') === 0) {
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
    publish(this.emitter, 'leak', leaks);
  }
}
