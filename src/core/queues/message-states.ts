/*
 * The shared memory of the default dispatch: two words for each task that has been sent as a message.
 *
 *   | caller's event count ... interruptions' event count ... | state, interruption | state, interruption ... |
 */
import { EventCount } from '../sync/event-count.js';
import { Interruptions } from './interruptions.js';
import { TaskStates } from './task-states.js';

/** The most tasks that the workers can have been sent at once. Only the words that are used become resident. */
export const MOST_MESSAGES: number = 2 ** 18;

const INTERRUPTED_AT = 16;
const STATES_AT = 32;
const TASK_WORDS = 2;

export function createMessageMemory(): SharedArrayBuffer {
  return new SharedArrayBuffer(4 * (STATES_AT + TASK_WORDS * MOST_MESSAGES));
}

/** One thread's access to it. */
export class MessageStates extends TaskStates {
  /** A worker rings it when it starts a task, for a caller that waits to know. */
  readonly callerEvent: EventCount;
  readonly interruptions: Interruptions;

  constructor(buffer: SharedArrayBuffer) {
    super(new Int32Array(buffer), STATES_AT, TASK_WORDS);
    this.callerEvent = new EventCount(this.words, 0);
    this.interruptions = new Interruptions(this.words, INTERRUPTED_AT, STATES_AT + 1, TASK_WORDS);
  }
}

/** A word's index and its state as one number, because each property of a message takes time to clone. */
export const ticketFor = (index: number, state: number): number => (state >>> 0) * MOST_MESSAGES + index;

export const indexIn = (ticket: number): number => ticket % MOST_MESSAGES;

export const stateIn = (ticket: number): number => Math.floor(ticket / MOST_MESSAGES) | 0;
