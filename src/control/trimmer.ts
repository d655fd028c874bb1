import { isMainThread } from 'node:worker_threads';
import type { Core } from '../core/core.js';
import { droppedBytes, returnAfterClose, type Steps, trimFreeSlots, tryReturnDropped } from '../core/upkeep/trim.js';
import { Slot } from '../core/words/memory-map.js';
import { loadedPages, loadPages, type Pages } from '../memory/pages.js';
import { SMALLEST_CLASS } from '../pool/geometry.js';
import { TimeSlice, yieldToEventLoop } from '../waiting/time-slice.js';
import { pause, retryShutting } from './backoff.js';

/** Milliseconds of work before a trim lets the event loop run. */
const SLICE = 2;

/** Milliseconds between two slices that shut the gate. Threads that wait at it need a moment to come in. */
const OPEN_TIME = 1;

/** A reset or a close that frees less than this is not worth loading an addon for. */
const WORTH_LOADING = 2 ** 16;

/** After so many failures to shut the gate, what a reset dropped is left for the next trim. */
const MOST_FAILURES = 8;

/** In budgets. Just over two, so that two sizes can alternately fill an allocator at no cost. */
const RESIDENT_LIMIT = 2.125;
const HEADROOM = 0.25;

/** A worker can be terminated at any moment, so it loads the addon only when asked to trim. */
function pagesIfSafe(): Pages | null {
  return isMainThread ? loadPages() : loadedPages();
}

/** Decides when a controller gives pages back. No other thread does, so none can die half way. */
export class Trimmer {
  readonly #core: Core;
  /** An allocator's own trim goes on from where it stopped, so that it reaches every size class. */
  #round: Steps | null = null;

  constructor(core: Core) {
    this.#core = core;
  }

  async trim(): Promise<number> {
    const { gate, budget } = this.#core;
    gate.requireOpen();
    const pages = loadPages();
    if (pages === null) return 0;
    const steps = trimFreeSlots(this.#core, pages);
    const bytes = await inSlices(() => {
      gate.enter();
      const step = steps.next();
      gate.leave(0);
      return step;
    });
    budget.setResidentLimit(0);
    return bytes + (await this.#returnDropped(pages));
  }

  async afterReset(): Promise<void> {
    const pages = droppedBytes(this.#core) < WORTH_LOADING ? null : pagesIfSafe();
    if (pages === null) return;
    await this.#returnDropped(pages);
    this.#core.budget.setResidentLimit(0);
  }

  async afterClose(wereLive: Uint8Array[]): Promise<void> {
    const bytes = this.#core.classes.reduce((sum, { slab }) => sum + slab.offsetOf(slab.extent()), 0);
    const pages = bytes < WORTH_LOADING ? null : pagesIfSafe();
    if (pages === null) return;
    const steps = returnAfterClose(this.#core, pages, wereLive);
    await inSlices(() => steps.next());
  }

  /** Another thread has rung. Loading now saves time when it reaches the limit, which it does not wait at. */
  answer(): void {
    const { gate, budget } = this.#core;
    if (!budget.isCrowded()) return;
    pagesIfSafe();
    gate.enter();
    this.keepWithinLimit();
    gate.leave(0);
  }

  /** Inside the gate. Trims an allocator only as far as it must. */
  keepWithinLimit(): void {
    const { budget, classes, shared } = this.#core;
    const words = classes.reduce((sum, { slab }) => sum + slab.extent() * Slot.Size, 0);
    const headroom = HEADROOM * shared.geometry.budget;
    const limit = RESIDENT_LIMIT * shared.geometry.budget - (words * 4) / SMALLEST_CLASS;
    if (budget.resident() <= limit) {
      budget.setResidentLimit(limit);
      return;
    }
    const pages = pagesIfSafe();
    if (pages !== null) this.#trimTo(limit - headroom, pages);
    // Live slots may pin more than the limit. Trying again at once would free nothing.
    budget.setResidentLimit(pages === null ? Number.POSITIVE_INFINITY : Math.max(limit, budget.resident() + headroom));
  }

  /** Gives up at the end of a whole round. */
  #trimTo(target: number, pages: Pages): void {
    for (let isWholeRound = false; this.#core.budget.resident() > target; ) {
      isWholeRound ||= this.#round === null;
      this.#round ??= trimFreeSlots(this.#core, pages);
      if (!this.#round.next().done) continue;
      this.#round = null;
      if (isWholeRound) return;
    }
  }

  async #returnDropped(pages: Pages): Promise<number> {
    const core = this.#core;
    const isDone = (): boolean => core.gate.isClosed() || droppedBytes(core) === 0;
    let total = 0;
    await retryShutting(async (shutFor, failures) => {
      const step = (): IteratorResult<number, void> => {
        const bytes = isDone() ? -1 : tryReturnDropped(core, pages, shutFor);
        return bytes < 0 ? { done: true, value: undefined } : { value: bytes };
      };
      total += await inSlices(step, core.seats.taken().length > 1 ? () => pause(OPEN_TIME) : yieldToEventLoop);
      return isDone() || failures === MOST_FAILURES;
    }, pause);
    return total;
  }
}

/** Sums the steps' bytes. */
async function inSlices(
  step: () => IteratorResult<number, void>,
  betweenSlices: () => Promise<void> = yieldToEventLoop,
): Promise<number> {
  const slice = new TimeSlice(SLICE);
  let bytes = 0;
  slice.restart();
  for (let result = step(); !result.done; result = step()) {
    bytes += result.value;
    if (slice.isOver()) await betweenSlices().then(slice.restart);
  }
  return bytes;
}
