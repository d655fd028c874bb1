/* The inputs of the simulated tasks. Each leaves its task's number in the slot, and tells the model when it has the slot. */
import { Lane } from './machine/thread.js';
import { judgeFillSignal, noteFilled } from './model/filling.js';

/** Bytes. An upload that is too long has one more. */
export const SLOT_SIZE = 8;

/** The input of `run` or `stream` that the task's trait `input` names. */
export function inputOf(model, thread, task) {
  if (task.input === 'none') return null;
  if (task.input === 'fill') return fillOf(model, task);
  return task.input === 'upload' ? new Upload(model, thread, task) : slowFillOf(model, thread, task);
}

export function fillOf(model, task) {
  return (payload) => {
    payload.appendSlice(Uint8Array.of(task.id, 255));
    model.gotSlot(task, payload.slice().byteOffset);
    model.submitted(task);
  };
}

/** The program's timers are not the thread's, since the model takes those for the runner's. */
function timerOf({ machine }, thread) {
  const lane = new Lane(thread);
  return (milliseconds, act) => (milliseconds === 0 ? lane.add(act) : machine.after(milliseconds, () => lane.add(act)));
}

/** A fill function that 'heeds' its signal, 'stalls' until that aborts, or 'ignores' it and writes on. */
function slowFillOf(model, thread, task) {
  const after = timerOf(model, thread);
  return (payload, context) =>
    new thread.realm.global.Promise((resolve, reject) => {
      payload.appendSlice(Uint8Array.of(task.id));
      model.gotSlot(task, payload.slice().byteOffset);
      task.isFilling = true;
      const end = () => {
        if (!task.isFilling) return;
        judgeFillSignal(model, task, context.signal.aborted);
        payload.appendSlice(Uint8Array.of(255));
        noteFilled(model, task);
        if (task.filling !== 'ignores' && context.signal.aborted) reject(context.signal.reason);
        else resolve();
      };
      if (task.filling !== 'stalls') after(task.delay, end);
      // The signal of one that ignores it is first made at its end, which may be after that of its task.
      if (task.filling === 'ignores') return;
      if (context.signal.aborted) after(0, end);
      else context.signal.addEventListener('abort', () => after(0, end));
    });
}

/**
 * A web stream by its shape. A real one would queue its promise jobs outside the caller's realm. It is 'whole', is 'long',
 * 'stalls' after its first byte, or 'fails' at some moment, whether or not it is being read.
 */
class Upload {
  locked = false;
  #model;
  #task;
  #global;
  #after;
  #chunks;
  #rejections = [];

  constructor(model, thread, task) {
    [this.#model, this.#task, this.#global, this.#after] = [model, task, thread.realm.global, timerOf(model, thread)];
    const rest = { whole: [[255]], long: [new Array(SLOT_SIZE - 1).fill(255), [255]] }[task.filling] ?? [];
    this.#chunks = [[task.id], ...rest];
    if (task.filling === 'fails') this.#after(task.delay, () => this.#fail());
  }

  [Symbol.asyncIterator]() {
    throw new Error('The runner reads a web stream through its reader.');
  }

  getReader() {
    this.locked = this.#task.isUploadLocked = true;
    return {
      closed: this.#promise(() => {}),
      read: () => this.#promise((resolve) => this.#read(resolve)),
      cancel: () => this.#global.Promise.resolve(),
      releaseLock: () => (this.locked = this.#task.isUploadLocked = this.#task.isFilling = false),
    };
  }

  #promise(begin) {
    return new this.#global.Promise((resolve, reject) => {
      this.#rejections.push(reject);
      begin(resolve);
    });
  }

  #read(resolve) {
    const [model, task, chunk] = [this.#model, this.#task, this.#chunks.shift()];
    model.require(task.givenAt !== undefined, `The upload of stream ${task.id} was read before its loop began.`);
    task.isFilling = true;
    if (chunk === undefined && task.filling !== 'whole') return;
    this.#after(task.delay, () => {
      if (!this.locked) return;
      if (chunk === undefined) noteFilled(model, task);
      resolve(chunk === undefined ? { done: true } : { done: false, value: Uint8Array.from(chunk) });
    });
  }

  #fail() {
    const task = this.#task;
    this.#model.machine.tell(`the upload of task ${task.id} fails`);
    task.uploadError = new Error(`Upload ${task.id} failed.`);
    for (const reject of this.#rejections) reject(task.uploadError);
  }
}
