import assert from 'node:assert/strict';
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { attachChannel, type Lease, type SharedChannel } from 'slabpool';

export interface EndData {
  form: 'blocking' | 'awaiting' | 'port' | 'polled port';
  sends: boolean;
  shared: SharedChannel;
  port: MessagePort;
}

type End = (count: number) => unknown;

const { form, sends, shared, port } = workerData as EndData;
const channel = attachChannel(shared);
const message = new Uint8Array(256);

function check(last: number, number: number): void {
  if (last !== (number & 255)) assert.fail('A message came out of order.');
}

function filled(number: number): Lease {
  const lease = channel.pool.lease();
  message[255] = number;
  lease.payload.appendSlice(message);
  return lease;
}

function post(count: number): void {
  for (let number = 0; number < count; number++) {
    message[255] = number;
    port.postMessage(message);
  }
}

const senders: Record<EndData['form'], End> = {
  blocking(count) {
    for (let number = 0; number < count; number++) channel.sendSync(filled(number));
  },
  async awaiting(count) {
    for (let number = 0; number < count; number++) await channel.send(filled(number));
  },
  port: post,
  'polled port': post,
};

let [arrived, expected, onAllArrived] = [0, 0, (): void => {}];
if (form === 'port' && !sends) {
  port.on('message', (bytes: Uint8Array) => {
    check(bytes[255], arrived);
    if (++arrived === expected) onAllArrived();
  });
}

const receivers: Record<EndData['form'], End> = {
  blocking(count) {
    for (let number = 0; number < count; number++) {
      const lease = channel.receiveSync() as Lease;
      check(lease.payload.getLast(), number);
      lease.release();
    }
  },
  async awaiting(count) {
    let number = 0;
    for await (const { payload } of channel) {
      check(payload.getLast(), number);
      if (++number === count) break;
    }
  },
  async port(count) {
    expected += count;
    if (arrived === expected) return;
    await new Promise<void>((resolve) => {
      onAllArrived = resolve;
    });
  },
  'polled port'(count) {
    for (let number = 0; number < count; ) {
      const received = receiveMessageOnPort(port);
      if (received !== undefined) check(received.message[255], number++);
    }
  },
};

parentPort?.on('message', async (count: number) => {
  await (sends ? senders : receivers)[form](count);
  parentPort?.postMessage('done');
});
