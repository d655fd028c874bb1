/*
 * The word by which a caller and a worker agree on whether a task has started. Both dispatches use it.
 *
 *   Queued --> Preparing --> Running --> Done             The worker makes these steps.
 *                             |   ^
 *                             v   |
 *                             Timing
 *
 *   any stage but Done --> Withdrawn                      The caller makes this one.
 *
 * Every step is one compare-and-swap, so a worker's start and the caller's withdrawal cannot both succeed. That keeps
 * promise 10: a task starts at most once. The word has the shape of a slot's state word. Its generation names the task,
 * and under the shared dispatch its seat bits name the server that has the task.
 */
import { freedState, State } from '../words/memory-map.js';
import type { StateWords } from './ring.js';

export const enum Stage {
  /** The word names no task. */
  Free = 0x000,
  Done = 0x100,
  /** One worker has the task, and has not started it. */
  Preparing = 0x200,
  Running = 0x300,
  /** The handler of a task with a `timeout` is running, so its time counts. */
  Timing = 0x400,
  /** It equals `State.Queued`, which the ring looks for. */
  Queued = 0x500,
  Withdrawn = 0x600,
}

export const stageOf = (state: number): Stage => state & State.StatusMask;

export const withStage = (state: number, stage: Stage): number => (state & ~State.StatusMask) | stage;

export const serverOf = (state: number): number => state & State.SeatMask;

/** For a stage that `withdraw` returned. */
export const hasStarted = (stage: Stage): boolean => stage !== Stage.Queued && stage !== Stage.Preparing;

/** One thread's access to a row of such words, `stride` words apart. */
export class TaskStates implements StateWords {
  readonly words: Int32Array;
  readonly #first: number;
  readonly #stride: number;

  constructor(words: Int32Array, first: number, stride: number) {
    this.words = words;
    this.#first = first | 0;
    this.#stride = stride | 0;
  }

  stateAt(index: number): number {
    return this.#first + index * this.#stride;
  }

  stateOf(index: number): number {
    return Atomics.load(this.words, this.stateAt(index));
  }

  /** By the caller. Gives the word to a new task, in a generation that no earlier swap expects, and returns its state. */
  renew(index: number, stage: Stage): number {
    const at = this.stateAt(index);
    // Publishes all that the caller has written for the task.
    return Atomics.store(this.words, at, freedState(this.words[at]) | stage);
  }

  /** Moves the task of `state` from one stage to another. False if it was no longer at `from`. */
  advance(index: number, state: number, from: Stage, to: Stage): boolean {
    const expected = withStage(state, from);
    return Atomics.compareExchange(this.words, this.stateAt(index), expected, withStage(state, to)) === expected;
  }

  /** By the caller. Takes the task from whoever has it, unless it is done, and returns the state that it had. */
  withdraw(index: number, sparesStarted: boolean): number {
    for (;;) {
      const state = this.stateOf(index);
      const stage = stageOf(state);
      const stays = stage === Stage.Done || (sparesStarted && hasStarted(stage));
      if (stays || this.advance(index, state, stage, Stage.Withdrawn)) return state;
    }
  }
}
