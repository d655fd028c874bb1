/* The caller's side of the default dispatch: each task is one of piscina's, sent to a worker that has room for it. */
import { scheduler } from 'node:timers/promises';
import type { Interruption } from '../../core/queues/interruptions.js';
import { MessageStates, MOST_MESSAGES, ticketFor } from '../../core/queues/message-states.js';
import { hasStarted, Stage, stageOf } from '../../core/queues/task-states.js';
import { NO_HANDLE } from '../../core/slots/size-class.js';
import { now } from '../../core/sync/clock.js';
import type { WordListener } from '../../core/sync/word-listener.js';
import { enclose } from '../../values/parcels.js';
import { type Linked, LinkedList } from '../../waiting/linked-list.js';
import type { Dispatch, DispatchOwner } from '../dispatch.js';
import { type LoadBalancer, leastBusy, type PiscinaWorker, type Standby, Stopper } from '../piscina-adapter.js';
import { type Task, transfersOf } from '../task.js';
import type { TaskValues } from '../task-values.js';
import { describe } from '../user-queue.js';
import { notWrappedError, withCode } from '../worker/failures.js';
import type { PackedReply, TaskMessage } from '../worker/message-call.js';
import type { WorkerThread } from '../worker-thread.js';
import type { Workers } from '../workers.js';
import { FirstUses } from './first-uses.js';

/** Milliseconds for which the caller does not listen for starts after it has heard one. A `timeout` can begin that late. */
const WATCH_REST = 1;

/** One message that piscina has been given. */
interface Sent extends Linked<Sent> {
  /** Null once the dispatch has let go of the task. */
  task: Task | null;
  /** Null while it stands by. */
  worker: WorkerThread | null;
  /** Milliseconds for which the task had waited before piscina got it. */
  readonly waited: number;
  readonly message: TaskMessage;
  readonly stopper: Stopper | undefined;
  hasReply: boolean;
}

export class MessageDispatch implements Dispatch {
  readonly takes: 'ahead' | 'balanced';
  readonly #owner: DispatchOwner;
  readonly #workers: Workers;
  readonly #values: TaskValues;
  readonly #key: string;
  readonly #balancer: LoadBalancer | undefined;
  readonly #states: MessageStates;
  readonly #listener: WordListener;
  /** The messages of its tasks: in the order sent, and by the index of their state words. */
  readonly #inOrder = new LinkedList<Sent>();
  readonly #byIndex: (Sent | null)[] = [];
  readonly #freeIndexes: number[] = [];
  /** Tasks with a `timeout` whose handlers have not been seen to start. */
  readonly #untimed = new Set<Task>();
  readonly #firstUses = new FirstUses();
  /** Messages that have no reply yet, and whose tasks it has let go of. Piscina counts each as a task of its worker. */
  readonly #withdrawn = new Set<Sent>();
  #isResting = false;
  /** The next task, when every worker is full. Piscina has it, and has not sent it. */
  #standby: Sent | null = null;

  constructor(owner: DispatchOwner, workers: Workers, values: TaskValues, key: string, memory: SharedArrayBuffer) {
    this.#owner = owner;
    this.#workers = workers;
    this.#values = values;
    this.#key = key;
    this.#balancer = workers.piscina.options.loadBalancer;
    this.takes = this.#balancer === undefined ? 'ahead' : 'balanced';
    this.#states = new MessageStates(memory);
    this.#listener = this.#states.callerEvent.listener(() => void this.#restFromWatching());
  }

  carry(task: Task): boolean {
    if (this.#standby !== null) return false;
    // A slot may come free before the task has its place.
    if (!this.#values.settle(task, !task.hasPlace && this.takes === 'ahead')) return false;
    if (this.#freeIndexes.length === 0 && this.#byIndex.length === MOST_MESSAGES) return false;
    const worker = this.#choose(task) ?? null;
    if (task.hasEnded || (worker === null && !this.#takesStandby())) return false;
    this.#send(task, worker);
    return true;
  }

  staff(uncarried: number): void {
    if (this.#workers.hasLoadingFirstWorker && this.#balancer === undefined) this.#returnFromLoading();
    this.#watchStarts();
    if (this.#standby !== null && (!this.#takesStandby() || this.#standbyHooks.choose() !== null))
      this.#returnStandby();
    else if (uncarried > 0) this.#workers.want(uncarried);
  }

  recall(task: Task): boolean {
    if (!this.#tryWithdraw(task)) return false;
    this.#abandon(task);
    return true;
  }

  cancel(task: Task): void {
    if (!this.recall(task)) this.#letGo(task).stopper?.stop();
  }

  interrupt(task: Task, why: Interruption): void {
    this.#states.interruptions.raise(task.index, why);
  }

  isTiming(task: Task): boolean {
    return stageOf(this.#states.stateOf(task.index)) === Stage.Timing;
  }

  /** Piscina sends the standby only when a reply makes room. After any other change it is carried anew. */
  #returnStandby(): void {
    const task = this.#standby?.task as Task;
    this.recall(task);
    this.#owner.returned(task);
  }

  readonly #standbyHooks: Standby = {
    choose: () => this.#leastBusy(this.#standby?.task as Task),
    sending: (info) => {
      const sent = this.#standby as Sent;
      const task = sent.task as Task;
      this.#standby = null;
      sent.worker = this.#workers.threadOf(info) as WorkerThread;
      this.#noteSent(task, sent);
      return sent.waited;
    },
  };

  /** Piscina is about to clone the message for its worker. */
  #noteSent(task: Task, sent: Sent): void {
    const worker = sent.worker as WorkerThread;
    const { memory } = this.#values;
    task.hasTransferred = task.parcel?.transfers !== undefined;
    if (memory.shared !== null && !worker.hasValueMemory) {
      worker.hasValueMemory = memory.isAttachedBy(worker.thread.threadId);
      if (!worker.hasValueMemory) sent.message.valueMemory = memory.shared;
    }
    if (this.#workers.piscina.settings.concurrentTasksPerWorker > 1)
      this.#firstUses.sent(task, worker.info as PiscinaWorker);
  }

  /** Tasks wait on a worker that is still loading only for as long as no other could run them. */
  #returnFromLoading(): void {
    const workers = this.#workers;
    if (!workers.usable().some((info) => info.currentUsage === 0 && workers.threadOf(info)?.isLoaded)) return;
    for (const { task, worker } of this.#inOrder.reversed()) {
      if (task === null || worker?.isLoaded !== false || task.hasTransferred || !this.#tryWithdraw(task)) continue;
      this.#letGo(task);
      this.#owner.returned(task);
    }
  }

  /** False if the task has started. */
  #tryWithdraw(task: Task): boolean {
    return !hasStarted(stageOf(this.#states.withdraw(task.index, true)));
  }

  #leastBusy(task: Task): PiscinaWorker | null {
    const workers = this.#firstUses.allowed(this.#workers.usable(), task);
    const concurrency = this.#workers.piscina.settings.concurrentTasksPerWorker;
    const chosen = leastBusy(workers, task.isAlone, concurrency);
    if (this.#withdrawn.size === 0 || chosen === null || chosen.currentUsage === 0) return chosen;
    // A worker that has only withdrawn messages is as good as idle, and must not lose to one whose task may turn slow.
    return workers.find((info) => info.currentUsage < concurrency && this.#hasOnlyWithdrawn(info)) ?? chosen;
  }

  #hasOnlyWithdrawn(info: PiscinaWorker): boolean {
    let left = info.currentUsage;
    for (const { worker } of this.#withdrawn) if (worker?.info === info && --left === 0) return true;
    return false;
  }

  #takesStandby(): boolean {
    return this.takes === 'ahead' && this.#workers.piscina.takesStandby(this.#workers.usable().length);
  }

  #choose(task: Task): WorkerThread | undefined {
    const workers = this.#workers;
    if (this.#balancer === undefined) return workers.threadOf(this.#leastBusy(task));
    const usable = workers.usable();
    if (usable.length === 0) return undefined;
    try {
      return workers.threadOf(this.#balancer(describe(task), usable.toSorted(byId)));
    } catch (error) {
      this.#owner.failed(task, error as Error);
      return undefined;
    }
  }

  #send(task: Task, worker: WorkerThread | null): void {
    const { loan, data, parcel, parts, name, filename, waitingSince } = task;
    const index = this.#freeIndexes.pop() ?? this.#byIndex.length;
    const ticket = ticketFor(index, this.#states.renew(index, Stage.Preparing));
    const message: TaskMessage = { slabpool: this.#key, handle: loan?.handle ?? NO_HANDLE, ticket };
    if (parcel !== null) enclose(message, parcel);
    else if (data !== undefined) message.data = data;
    if (parts !== undefined) message.parts = parts;
    if (task.inputIndex !== undefined) message.index = task.inputIndex;
    if (task.range !== undefined) message.range = task.range;
    if (task.timeout !== undefined) message.isTimed = true;
    if (task.mayBeInterrupted) message.mayBeInterrupted = true;
    if (task.yields !== null) message.yields = task.yields.open();
    const stopper = task.isAlone ? new Stopper() : undefined;
    const waited = waitingSince === 0 ? 0 : now() - waitingSince;
    const sent: Sent = { task, worker, waited, message, stopper, hasReply: false, previous: null, next: null };
    this.#byIndex[index] = sent;
    this.#inOrder.add(sent);
    task.index = index;
    if (worker !== null) this.#noteSent(task, sent);
    const options = { name, filename, transferList: transfersOf(task, message) as never, signal: stopper };
    const { piscina } = this.#workers;
    if (worker === null) this.#standby = sent;
    const replied =
      worker === null
        ? piscina.standBy(this.#standbyHooks, message, options)
        : piscina.runOn(worker.info as PiscinaWorker, message, options, waited);
    replied.then(
      (reply) => this.#onReply(sent, reply, false),
      (error) => this.#onRejection(sent, error),
    );
    if (task.timeout !== undefined) this.#untimed.add(task);
  }

  /** Waking for the start of every short task would slow them by a tenth, so it wakes at most once a millisecond. */
  async #restFromWatching(): Promise<void> {
    this.#noteStarts();
    this.#isResting = true;
    await scheduler.wait(WATCH_REST);
    this.#isResting = false;
    this.#owner.advance();
  }

  #noteStarts(): void {
    for (const task of this.#untimed) {
      if (!this.isTiming(task)) continue;
      this.#untimed.delete(task);
      this.#owner.timingBegan(task);
    }
    for (const task of this.#firstUses.pending.keys()) {
      if (!hasStarted(stageOf(this.#states.stateOf(task.index)))) continue;
      this.#firstUses.letGo(task, true);
      this.#owner.advance();
    }
  }

  #watchStarts(): void {
    while (this.#untimed.size + this.#firstUses.pending.size > 0 && !this.#isResting) {
      const ticket = this.#states.callerEvent.arm();
      this.#noteStarts();
      if (this.#listener.listen(ticket)) return;
    }
  }

  /** If no `slotTask` had the message, the task keeps its worker while the cause is found. */
  async #onRejection(sent: Sent, error: unknown): Promise<void> {
    const { task, worker, stopper } = sent;
    const isUnopened =
      task !== null && worker?.isDying === false && !hasStarted(stageOf(this.#states.stateOf(task.index)));
    const explained = isUnopened
      ? await this.#workers.piscina.explainUnopened(
          worker.info as PiscinaWorker,
          [task.filename, task.name],
          error,
          stopper,
        )
      : error;
    this.#onReply(sent, explained, true);
  }

  #onReply(sent: Sent, reply: unknown, isError: boolean): void {
    const { task, worker } = sent;
    sent.hasReply = true;
    if (task === null) {
      this.#withdrawn.delete(sent);
      if (!isError && isPacked(reply)) this.#values.memory.dropResult(reply.bytes);
    } else {
      // Piscina takes a worker that threw null for one that returned it.
      if ((isError || reply === null) && worker !== null && this.#workers.hasLost(worker))
        this.#reportDeath(worker, reply);
      else this.#reportEnding(task, reply, isError);
    }
    this.#owner.advance();
  }

  #reportEnding(task: Task, reply: unknown, isError: boolean): void {
    const wasStarted = !this.#tryWithdraw(task);
    this.#letGo(task);
    try {
      if (isError) throw reply;
      if (!wasStarted) throw notWrappedError();
      this.#owner.finished(task, this.#endingOf(reply));
    } catch (error) {
      this.#owner.failed(task, withCode(error, 'SLAB_WORKER_FAILED'));
    }
  }

  #endingOf(reply: unknown): unknown {
    if (isPacked(reply)) return this.#values.endingOf(reply, reply.hasThrown === true);
    if (typeof reply === 'object') throw new TypeError("The worker's export must return what its slotTask returned.");
    return reply;
  }

  /** Piscina rejects the worker's tasks one by one. They are reported together, at the first. */
  #reportDeath(worker: WorkerThread, cause: unknown): void {
    const [started, unstarted]: Task[][] = [[], []];
    for (const sent of [...this.#inOrder]) {
      if (sent.worker !== worker) continue;
      const task = sent.task as Task;
      (this.#tryWithdraw(task) ? unstarted : started).push(task);
      this.#letGo(task);
    }
    this.#owner.workerDied(worker, withCode(cause, 'SLAB_WORKER_FAILED'), started, unstarted);
    if (started.length === 0) this.#workers.reportUnclaimed(worker, true);
  }

  /** The worker finds the task withdrawn, and replies at once, unless it is stuck loading the task's module. */
  #abandon(task: Task): void {
    const sent = this.#letGo(task);
    if (sent.stopper === undefined || sent.worker === null) return;
    this.#workers.doubt(sent.worker, () => {
      if (!sent.hasReply) sent.stopper?.stop();
      return !sent.hasReply;
    });
  }

  /** The state word can be used again at once, since the worker's swaps expect its old generation. */
  #letGo(task: Task): Sent {
    const sent = this.#byIndex[task.index] as Sent;
    this.#byIndex[task.index] = null;
    if (sent === this.#standby) {
      this.#standby = null;
      this.#workers.piscina.dropStandby();
    }
    if (task.isInterrupted) this.#states.interruptions.clear(task.index);
    this.#freeIndexes.push(task.index);
    this.#inOrder.remove(sent);
    if (task.timeout !== undefined) this.#untimed.delete(task);
    if (this.#firstUses.pending.size > 0)
      this.#firstUses.letGo(task, stageOf(this.#states.stateOf(task.index)) !== Stage.Withdrawn);
    if (!sent.hasReply && sent.worker !== null) this.#withdrawn.add(sent);
    sent.task = null;
    return sent;
  }
}

/** A balancer may pick by position, so it gets the workers in an order that does not change. */
const byId = (a: PiscinaWorker, b: PiscinaWorker): number => a.id - b.id;

const isPacked = (reply: unknown): reply is PackedReply => (reply as Partial<PackedReply> | null)?.slabpool === true;
