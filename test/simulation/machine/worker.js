import { EventEmitter } from 'node:events';
import { clone } from './clone.js';
import { Port } from './ports.js';
import { Lane, Thread } from './thread.js';

/** A worker's stdout or stderr. One write at a time is on its way, and the others are lost if the worker stops. */
class Output {
  writable = true;
  writableCorked = 0;
  writableLength = 0;
  #buffered = [];
  #isWriting = false;

  constructor(thread, toParent, onPrinted) {
    Object.assign(this, { thread, toParent, onPrinted, acknowledgements: new Lane(thread) });
  }

  write(text, callback) {
    this.thread.requireAlive();
    this.writableLength += text.length;
    this.#buffered.push({ text, callback });
    if (!this.#isWriting) this.#send();
    return true;
  }

  #send() {
    const writes = this.#buffered.splice(0);
    this.#isWriting = writes.length > 0;
    if (!this.#isWriting) return;
    this.toParent.add(() => {
      for (const { text } of writes) this.onPrinted(text);
      this.acknowledgements.add(() => {
        for (const { text } of writes) this.writableLength -= text.length;
        this.#send();
        for (const { callback } of writes) callback?.();
      });
    });
  }
}

/** The Worker as its parent sees it. `host` starts the thread's program, and hears what becomes of the thread. */
export class Worker extends EventEmitter {
  #parent;
  #host;
  #port;
  /** Carries the thread's output and its uncaught error, but not its messages, as in Node. */
  #internal;

  constructor(parent, host, filename, { workerData }) {
    super();
    const thread = new Thread(parent.machine, (error) => this.die(1, error));
    const { port1, port2 } = Port.pair(parent, thread);
    [this.#parent, this.#host, this.#port, this.#internal] = [parent, host, port1, new Lane(parent)];
    Object.assign(this, { thread, threadId: thread.id });
    port1.on('message', (message) => this.emit('message', message)).unref();
    this.ref();
    thread.environment = clone(parent.environment, thread.realm.global);
    const [stdout, stderr] = [0, 1].map(() => new Output(thread, this.#internal, host.printed));
    const exit = (code = 0) => {
      this.die(code);
      thread.requireAlive();
    };
    const own = { parentPort: port2, workerData: clone(workerData, thread.realm.global), stdout, stderr, exit };
    new Lane(thread).add(() => host.boot(thread, own)(filename));
    host.created(this);
  }

  postMessage(value, transferList) {
    this.#port.postMessage(value, transferList);
  }

  ref() {
    if (this.threadId >= 0) this.#parent.refs.add(this);
  }

  unref() {
    this.#parent.refs.delete(this);
  }

  /** The thread may run on for a while, as a real one does. */
  terminate() {
    const { machine, realm } = this.#parent;
    if (this.threadId < 0) return realm.global.Promise.resolve();
    this.ref();
    this.#host.terminating(this.thread);
    const stop = () => this.#stop(1);
    const lag = machine.random.key({ none: 2, steps: 2, time: 1 });
    if (lag === 'none') stop();
    else if (lag === 'steps') machine.interrupt(machine.random.below(30), stop);
    // A thread that was held in an event could hold up the interruption, but not an alarm.
    machine.after(3, stop);
    return new realm.global.Promise((resolve) => this.once('exit', resolve));
  }

  /** The thread ends by itself: by `process.exit`, or with an uncaught error. */
  die(code, error) {
    if (this.thread.isDead) return;
    this.#host.dying(this.thread, error);
    if (error !== undefined) {
      this.#internal.add(() => this.emit('error', Object.assign(clone(error, this.#parent.realm.global), error)));
    }
    this.#stop(code);
  }

  #stop(code) {
    if (this.thread.isDead) return;
    this.thread.stop();
    this.#host.stopped(this.thread);
    new Lane(this.#parent).add(() => {
      for (const { events } of [this.#port.lane, this.#internal]) while (events.length > 0) events.shift()();
      this.unref();
      this.threadId = -1;
      this.#host.exited(this.thread);
      this.emit('exit', code);
      this.removeAllListeners();
    });
  }
}
