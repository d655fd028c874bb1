import { EventEmitter } from 'node:events';
import { clone, detach } from './clone.js';
import { Lane } from './thread.js';

/** A MessagePort. Its lane holds the messages that it has not delivered, and goes with it when it is transferred. */
export class Port extends EventEmitter {
  peers = [];
  #isClosed = false;

  constructor(thread) {
    super();
    this.lane = new Lane(thread);
    this.#settleOn(thread);
  }

  static pair(first, second) {
    const [port1, port2] = [new Port(first), new Port(second)];
    port1.peers = [port2];
    port2.peers = [port1];
    return { port1, port2 };
  }

  on(name, listener) {
    if (name === 'message' && this.listenerCount(name) === 0) {
      this.lane.isOpen = true;
      this.ref();
    }
    return super.on(name, listener);
  }

  ref() {
    if (!this.#isClosed) this.thread.refs.add(this);
  }

  unref() {
    this.thread.refs.delete(this);
  }

  postMessage(value, transfers) {
    const { thread } = this;
    thread.requireAlive();
    thread.machine.noteMessage(value);
    const transferList = [...(transfers?.transfer ?? transfers ?? [])];
    const ports = transferList.filter((item) => item instanceof Port);
    const moved = new Map(ports.map((port) => [port, port]));
    const sent = clone(value, globalThis, moved);
    detach(transferList);
    for (const peer of this.#isClosed ? [] : this.peers) {
      for (const port of ports) port.#settleOn(peer.thread);
      const read = () => clone(sent, peer.thread.realm.global, moved);
      if (!peer.#isClosed) peer.lane.add(Object.assign(() => peer.emit('message', read()), { read }));
      else for (const port of ports) port.close();
    }
    thread.preempt();
  }

  /** As `receiveMessageOnPort`. */
  receive() {
    return this.lane.events[0]?.read ? { message: this.lane.events.shift().read() } : undefined;
  }

  close() {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.lane.isOpen = true;
    this.lane.events = [() => this.#noteClosed()];
    for (const peer of this.peers) if (!peer.#isClosed) peer.lane.add(() => peer.#noteClosed());
  }

  #noteClosed() {
    this.#isClosed = true;
    this.unref();
    this.thread.lanes.delete(this.lane);
    this.emit('close');
  }

  #settleOn(thread) {
    this.thread?.refs.delete(this);
    this.thread?.ports.delete(this);
    this.thread = thread;
    thread.ports.add(this);
    this.lane.moveTo(thread);
    this.lane.isOpen = false;
  }
}

/** A BroadcastChannel. `open` holds those of all threads. */
export class Broadcast extends Port {
  #open;

  constructor(thread, open, name) {
    super(thread);
    this.name = name;
    this.#open = open.add(this);
    this.on('message', (data) => this.onmessage?.({ data }));
  }

  postMessage(value) {
    this.peers = [...this.#open].filter((other) => other !== this && other.name === this.name);
    super.postMessage(value);
  }

  close() {
    this.peers = [];
    this.#open.delete(this);
    super.close();
  }
}
