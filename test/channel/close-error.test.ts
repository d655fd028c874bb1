import { runInNewContext } from 'node:vm';
import { attachChannel } from 'slabpool';
import { expect, test } from 'vitest';
import { makePool, sharedWords, startThread, until } from '../helpers.js';

const NO_MESSAGE = 'The channel was closed with an error that has no message.';

const closedWith = (message) => expect.objectContaining({ name: 'SlabError', code: 'SLAB_CLOSED', message });

/** The message that a receiver gets after `close(argument)`, or null for a normal end. */
function endingAfter(argument) {
  const channel = makePool().createChannel();
  channel.close(argument);
  expect(channel.closed).toBe(true);
  try {
    return channel.tryReceive();
  } catch (error) {
    expect(error).toEqual(closedWith(error.message));
    return error.message;
  }
}

/** Each takes slots until the channel ends. They run on other threads too, so they use nothing from this file. */
const forms = {
  tryReceive: (channel, take) => {
    for (;;) {
      const lease = channel.tryReceive();
      if (lease !== null) take(lease);
    }
  },
  receive: async (channel, take) => {
    for (;;) take(await channel.receive());
  },
  receiveSync: (channel, take) => {
    for (;;) take(channel.receiveSync());
  },
  'for await': async (channel, take) => {
    for await (const lease of channel) take(lease);
  },
};

test.each(Object.keys(forms))("%s gives what is queued, and then the error of a third thread's close", async (form) => {
  const pool = makePool();
  const channel = pool.createChannel();
  const [receiver, closer, taken] = [startThread(channel), startThread(channel), sharedWords(1)];
  for (let count = 0; count < 2; count++) channel.trySend(pool.lease());
  const receiving = receiver.call(
    ({ lib, threads }, source, taken) =>
      new Function(`return ${source}`)()(lib.attachChannel(threads.workerData), (lease) => {
        lease.release();
        Atomics.add(taken, 0, 1);
      }),
    String(forms[form]),
    taken,
  );
  const failure = receiving.catch((error) => error);
  await until(() => Atomics.load(taken, 0) === 2);
  await closer.call(({ lib, threads, pool }) => {
    const channel = lib.attachChannel(threads.workerData);
    channel.trySend(pool.lease());
    channel.close(new RangeError('The disk is full.'));
  });
  expect([await failure, taken[0], pool.stats().live]).toEqual([closedWith('The disk is full.'), 3, 0]);
});

test('every waiting receive and every later one fails, and a loop releases its last lease', async () => {
  const pool = makePool();
  const channel = pool.createChannel();
  const loop = channel[Symbol.asyncIterator]();
  channel.trySend(pool.lease());
  await loop.next();
  const waits = [channel.receive(), loop.next(), attachChannel(channel.share()).receive()];
  channel.close(new Error('failed'));
  const failures = await Promise.all(waits.map((wait) => wait.catch((error) => error)));
  expect([failures, pool.stats().live]).toEqual([Array(3).fill(closedWith('failed')), 0]);
  await pool.reset();
  expect(() => channel.receiveSync()).toThrow(closedWith('failed'));
});

test('a waiting sender and later ones learn the message, and keep their slots', async () => {
  const pool = makePool();
  const channel = pool.createChannel({ capacity: 1 });
  const lease = pool.lease();
  channel.trySend(pool.lease());
  const waiting = channel.send(lease);
  channel.close(new Error('failed'));
  const refusal = closedWith('The channel is closed, and the slot is still yours. It was closed with an error: failed');
  await expect(waiting).rejects.toEqual(refusal);
  expect(() => channel.trySend(lease)).toThrow(refusal);
  expect(() => channel.sendSync(lease)).toThrow(refusal);
  expect([pool.isLive(lease.handle), channel.size]).toEqual([true, 1]);
});

test('the first close decides', () => {
  const pool = makePool();
  const [normal, failed] = [pool.createChannel(), pool.createChannel()];
  normal.close();
  failed.close(new Error('first'));
  for (const channel of [normal, failed]) for (const later of [new Error('second'), undefined]) channel.close(later);
  expect(normal.tryReceive()).toBe(null);
  expect(() => failed.tryReceive()).toThrow(closedWith('first'));
});

test.each([
  ['an error of another realm', runInNewContext('new TypeError("why")'), 'why'],
  ['a DOMException', new DOMException('why', 'AbortError'), 'why'],
  ['an error that only inherits from Error', Object.create(Error.prototype, { message: { value: 'why' } }), 'why'],
  ['a message that is a number', Object.assign(new Error(), { message: 404 }), '404'],
  ['no message', new Error(), NO_MESSAGE],
  ['a message that throws', Object.defineProperty(new Error(), 'message', { get: () => expect.fail() }), NO_MESSAGE],
  ['a message that just fits', new Error('é'.repeat(512)), 'é'.repeat(512)],
  ['a message that is a byte too long', new Error('a'.repeat(1025)), `${'a'.repeat(1021)}…`],
  ['a long message of wide characters', new Error('😀'.repeat(100_000)), `${'😀'.repeat(255)}…`],
])('a close takes %s', (_, error, message) => {
  expect(endingAfter(error)).toBe(message);
});

test('any other argument gives a normal end', () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const others = [undefined, null, 1, 'failed', Symbol(), { name: 'Error', message: 'failed' }, Error, proxy];
  expect(others.map(endingAfter)).toEqual(others.map(() => null));
});

test('threads whose closes race all see the same whole ending', async () => {
  const pool = makePool();
  const channels = Array.from({ length: 300 }, () => pool.createChannel({ capacity: 1 }).share());
  const [messages, arrivals] = [['a'.repeat(1000), 'b'.repeat(700), null], sharedWords(channels.length)];
  const race = ({ lib }, channels, arrivals, message) =>
    channels.map((shared, index) => {
      const [channel, error] = [lib.attachChannel(shared), message === null ? undefined : new Error(message)];
      Atomics.add(arrivals, index, 1);
      Atomics.notify(arrivals, index);
      for (let seen = 0; seen < 3; seen = Atomics.load(arrivals, index)) Atomics.wait(arrivals, index, seen);
      channel.close(error);
      try {
        return channel.receiveSync();
      } catch (failure) {
        return failure.message;
      }
    });
  const seen = await Promise.all(messages.map((message) => startThread(pool).call(race, channels, arrivals, message)));
  expect(seen).toEqual(Array(3).fill(seen[0]));
  expect(seen[0].filter((ending) => !messages.includes(ending))).toEqual([]);
});
