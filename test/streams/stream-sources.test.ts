import { once } from 'node:events';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import { fillSlots, t, writeSlot } from 'slabpool';
import { describe, expect, test, vi } from 'vitest';
import { aborted, code, fixedPool, isPending, until } from '../helpers.js';
import { collect, fileOf, http1Exchange, http2Exchange, tcpPair, tlsPair } from '../stream-helpers.js';

const DONE = { done: true, value: undefined };

describe.each([
  ['a socket', tcpPair],
  ['a TLS socket', tlsPair],
  ['an HTTP/2 stream', () => http2Exchange('stream').then(({ client, request }) => ({ client, socket: request }))],
])('%s', (_, pair) => {
  test.each([{}, { delimiter: 10 }])('is answered from its last slot and after it, with %o', async (options) => {
    const pool = fixedPool(1);
    const { client, socket } = await pair();
    const reply = text(client.end('one\ntwo'));
    for await (const lease of fillSlots(pool, socket, options)) await writeSlot(socket, lease);
    socket.end('!');
    expect(await reply).toBe('one\ntwo!');
  });

  test('is destroyed by a break', async () => {
    const { client, socket } = await pair();
    client.write('one\n');
    for await (const _ of fillSlots(fixedPool(1), socket, { delimiter: 10 })) break;
    expect(socket.destroyed).toBe(true);
  });
});

test('a socket is destroyed when the loop fails after its end, and may fail unheard during the last slot', async () => {
  const pool = fixedPool(1);
  const [truncated, broken] = [await tcpPair(), await tcpPair()];
  for (const { client } of [truncated, broken]) client.end('\x05abc');
  await expect(collect(pool, truncated.socket, { lengthPrefix: t.u8 })).rejects.toEqual(code('TRUNCATED'));
  expect(truncated.socket.destroyed).toBe(true);
  for await (const _ of fillSlots(pool, broken.socket)) broken.socket.emit('error', new Error('reset'));
});

describe.each([
  ['HTTP/1', http1Exchange],
  ['HTTP/2', http2Exchange],
])('an %s request', (_, exchange) => {
  test.each([
    ['is too long', 'x'.repeat(65), () => ({}), code('STREAM_TOO_LONG')],
    ['finds no slot', 'a\n', (pool) => pool.lease() && { timeout: 1 }, code('TIMEOUT')],
    ['stalls', 'partial', () => ({ signal: AbortSignal.timeout(20) }), aborted],
    ['is aborted beforehand', 'a\n', () => ({ signal: AbortSignal.abort() }), aborted],
  ])('that %s can still be refused', async (_, body, optionsFor, error) => {
    const pool = fixedPool(1);
    const { client, request, response, answer } = await exchange();
    client.write(body);
    await expect(collect(pool, request, { delimiter: 10, ...optionsFor(pool) })).rejects.toEqual(error);
    response.writeHead(400).end();
    const answered = await answer;
    expect([answered.statusCode ?? answered[':status'], request.destroyed]).toEqual([400, true]);
  });

  test('that is cut short fails, and is not taken for a whole body', async () => {
    const pool = fixedPool(1);
    const { client, request } = await exchange();
    client.write('partial');
    const reading = collect(pool, request);
    await until(() => pool.stats().live === 1);
    client.destroy();
    await expect(reading).rejects.toThrow(/aborted|Premature close/);
  });
});

test("an abort of a client's response closes the connection", async () => {
  const { response, answer } = await http1Exchange();
  response.write('partial');
  const closed = once(response, 'close');
  await expect(collect(fixedPool(1), await answer, { signal: AbortSignal.timeout(20) })).rejects.toEqual(aborted);
  await closed;
});

/** Each gives 'a\n' twice and then stalls. `isOver` says whether it has been cancelled and let go. */
const stalling = {
  'a Readable'() {
    const source = new PassThrough();
    source.write('a\na\n');
    return { source, isOver: () => source.destroyed };
  },
  'a web stream'() {
    const cancel = vi.fn();
    const source = new ReadableStream({ start: (controller) => controller.enqueue('a\na\n'), cancel });
    return { source, isOver: () => cancel.mock.calls.length === 1 && !source.locked };
  },
  'an async iterator'() {
    const steps = [{ value: 'a\na\n' }];
    const iterator = { next: () => steps.pop() ?? new Promise(() => {}), return: vi.fn() };
    return {
      source: { [Symbol.asyncIterator]: () => iterator },
      isOver: () => iterator.return.mock.calls.length === 1,
    };
  },
};

describe.each(Object.keys(stalling))('%s is cancelled', (kind) => {
  /** Leaves a `next` waiting for `what`. */
  async function waitingFor(what, signal) {
    const pool = fixedPool(1);
    const { source, isOver } = stalling[kind]();
    const slots = fillSlots(pool, source, { size: what === 'the rest of a slot' ? 3 : 2, signal });
    const first = (await slots.next()).value;
    const held = what === 'a slot' ? first.move() : null;
    if (what === 'a chunk') await slots.next();
    const next = slots.next();
    expect([await isPending(next), isOver()]).toEqual([true, false]);
    const isClean = () => isOver() && pool.stats().waiters === 0 && pool.stats().live === (held ? 1 : 0);
    return { slots, next, isClean };
  }

  describe.each(['a chunk', 'the rest of a slot', 'a slot'])('in a wait for %s', (what) => {
    test('by an abort', async () => {
      const abort = new AbortController();
      const { next, isClean } = await waitingFor(what, abort.signal);
      abort.abort('why');
      await expect(next).rejects.toMatchObject({ name: 'AbortError', cause: 'why' });
      expect(isClean()).toBe(true);
    });

    test('by return', async () => {
      const { slots, next, isClean } = await waitingFor(what);
      expect([await slots.return(), isClean(), await next, await slots.next()]).toEqual([DONE, true, DONE, DONE]);
    });
  });

  test('by throw', async () => {
    const { slots, next, isClean } = await waitingFor('a chunk');
    await expect(slots.throw(new Error('mine'))).rejects.toThrow('mine');
    expect([isClean(), await next]).toEqual([true, DONE]);
  });

  test('by return before the first next', async () => {
    const { source, isOver } = stalling[kind]();
    await fillSlots(fixedPool(1), source).return();
    expect(isOver()).toBe(true);
  });
});

test('return does not wait for a stalled generator, which cleans up when it moves again', async () => {
  const [gate, log] = [new PassThrough(), []];
  async function* stalled() {
    try {
      yield await once(gate, 'data').then(() => 'late');
    } finally {
      log.push('cleaned');
    }
  }
  const slots = fillSlots(fixedPool(1), stalled());
  expect([...(await Promise.all([slots.next(), slots.return()])), log]).toEqual([DONE, DONE, []]);
  gate.write('x');
  await until(() => log.length === 1);
});

test('as in for await, a break waits for the clean-up, whose error hides no other', async () => {
  const pool = fixedPool(1, { slotSize: 2 });
  const failsToClose = (...chunks) => ({
    [Symbol.asyncIterator]: () => ({
      next: async () => ({ value: chunks.shift() ?? (await Promise.reject(new Error('read'))) }),
      return: vi.fn().mockRejectedValue(new Error('close')),
    }),
  });
  const leave = async () => {
    for await (const _ of fillSlots(pool, failsToClose('ab'))) break;
  };
  await expect(leave()).rejects.toThrow('close');
  await expect(collect(pool, failsToClose('abc'), { delimiter: 10 })).rejects.toEqual(code('STREAM_TOO_LONG'));
  await expect(collect(pool, failsToClose())).rejects.toThrow('read');
});

test('a web stream is unlocked at its end and after its failure', async () => {
  const pool = fixedPool(1);
  const [whole, failing] = [
    new Blob(['a']).stream(),
    new ReadableStream({ pull: (c) => c.error(new Error('broken')) }),
  ];
  expect(await collect(pool, whole)).toEqual(['a']);
  await expect(collect(pool, failing)).rejects.toThrow('broken');
  expect([whole.locked, failing.locked]).toEqual([false, false]);
});

test('text that is cut anywhere, even inside a character, gives the bytes of the whole', async () => {
  const pool = fixedPool(1, { slotSize: 5 });
  const chunk = fc
    .array(fc.constantFrom('a', 'é', '\ud83d', '\ude00'), { maxLength: 3 })
    .map((units) => units.join(''));
  const property = fc.asyncProperty(fc.array(chunk), async (chunks) => {
    const expected = `${Buffer.from(chunks.join('')).toString('latin1')}!`;
    expect((await collect(pool, Readable.from([...chunks, Buffer.from('!')]))).join('')).toBe(expected);
    expect((await collect(pool, chunks)).join('')).toBe(expected.slice(0, -1));
  });
  await fc.assert(property, { seed: 7, numRuns: 200 });
});

describe('a FileHandle', () => {
  const lines = Array.from({ length: 20_000 }, (_, i) => `\x07${String(i).padStart(6, '0')}\n`);

  test.skipIf(process.platform !== 'linux').each([
    [{ lengthPrefix: t.u8 }, lines.map((line) => line.slice(1))],
    [{ size: 8 }, lines],
    [{ size: 11, delimiter: 10 }, lines],
  ])('with small records costs no read each: %#', async (options, expected) => {
    const file = await fileOf(lines.join(''));
    const read = vi.spyOn(file, 'read');
    expect(await collect(fixedPool(1), file, options)).toEqual(expected);
    expect(read.mock.calls.length).toBeLessThan(20);
    expect(await file.readFile('latin1')).toBe('');
  });

  test.each([1, 3, 100, 9000])('is read from its position, and left just after record %i', async (count) => {
    const file = await fileOf(`head${lines.join('')}`);
    await file.read(Buffer.alloc(4));
    const pool = fixedPool(1);
    const records = [];
    for await (const { handle } of fillSlots(pool, file, { lengthPrefix: t.u8 })) {
      if (records.push(`\x07${pool.boundedArray(handle)}`) === count) break;
    }
    expect([records, await file.readFile('latin1')]).toEqual([lines.slice(0, count), lines.slice(count).join('')]);
  });

  test('may be closed before the loop is left', async () => {
    const file = await fileOf(lines.join(''));
    const slots = fillSlots(fixedPool(1), file, { size: 8 });
    for (let i = 0; i < 20; i++) await slots.next();
    await file.close();
    expect(await slots.return()).toEqual(DONE);
  });

  test('gives runs of small and large records whole', async () => {
    const pool = fixedPool(1, { slotSize: 2 ** 18 });
    const length = fc.oneof({ weight: 8, arbitrary: fc.nat(40) }, fc.nat(2 ** 18));
    const property = fc.asyncProperty(fc.array(length, { minLength: 40 }), async (lengths) => {
      const records = lengths.map((count, i) => Buffer.alloc(count, `${i}th `));
      const prefixOf = ({ length }) => Buffer.from(Uint32Array.of(length).buffer).swap32();
      const file = await fileOf(Buffer.concat(records.flatMap((record) => [prefixOf(record), record])));
      expect((await collect(pool, file, { lengthPrefix: t.u32 })).join('|') === records.join('|')).toBe(true);
    });
    await fc.assert(property, { seed: 8, numRuns: 10 });
  });
});
