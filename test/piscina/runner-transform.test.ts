import { once } from 'node:events';
import { Readable, Writable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  aborted,
  code,
  fixedPool,
  isPending,
  makeAllocator,
  makePool,
  makeRunner,
  optionsFor,
  until,
} from '../helpers.js';
import { chunked, chunkSizes, disposable } from '../stream-helpers.js';

const UNCHANGED = optionsFor(() => {});

async function through(stream, chunks) {
  const output = [];
  await pipeline(Readable.from(chunks), stream, async (source) => {
    for await (const chunk of source) output.push(chunk);
  });
  return output;
}

function* endless(seen = { taken: 0 }) {
  for (; ; seen.taken++) yield Buffer.alloc(1000, 'line\n');
}

describe.each([
  ['a pool of one slot', () => fixedPool(1)],
  ['an allocator', () => makeAllocator(256)],
])('transform on %s', (_, makeSource) => {
  const setUp = () => {
    const pool = makeSource();
    return { runner: makeRunner(pool), live: () => pool.stats().live };
  };

  test("gives the value or the payload, in chunks that are the reader's own", async () => {
    const { runner, live } = setUp();
    for (const [kind, handler, expected] of [
      ['the payload', (payload) => void payload.slice().reverse(), 'cbafedg'],
      ['text', (payload, { index }) => `${index}é${payload}`, '0éabc1édef2ég'],
      ['a view of the slot', (payload) => payload.slice(1), 'bcef'],
      ['any view', (payload) => new DataView(Uint8Array.of(0, payload.get(0)).buffer, 1), 'adg'],
      ['an ArrayBuffer', (payload) => Uint8Array.of(payload.get(0)).buffer, 'adg'],
    ]) {
      const output = await through(runner.transform({ ...optionsFor(handler), size: 3 }), ['ab', 'cdefg']);
      expect([String(Buffer.concat(output)), live()], kind).toEqual([expected, 0]);
      expect(
        output.some(({ buffer }) => buffer instanceof SharedArrayBuffer),
        kind,
      ).toBe(false);
    }
  });

  test('passes every record on once, whole and under the header, however it is written', async () => {
    const { runner, live } = setUp();
    const row = fc.constantFrom('1,a\n', '2,"b\nc"\n', `3,${'d'.repeat(40)}\n`, '\n');
    const options = {
      ...optionsFor((payload) => String(payload)),
      delimiter: 0x0a,
      quote: 0x22,
      header: true,
      size: 24,
      objectMode: true,
    };
    const check = async (rows, sizes) => {
      const header = 'id,"x\ny"\n';
      const slots = await through(runner.transform(options), chunked(Buffer.from(header + rows.join('')), sizes));
      for (const slot of slots) expect(slot).toMatch(/^id,"x\ny"\n(1,a\n|2,"b\nc"\n|3,d{40}\n|\n)*$/);
      expect(slots.map((slot) => slot.slice(header.length)).join('')).toBe(rows.join(''));
    };
    await fc.assert(fc.asyncProperty(fc.array(row, { maxLength: 20 }), chunkSizes, check), { seed: 1, numRuns: 40 });
    expect(live()).toBe(0);
  });

  test('stops taking input while nobody reads, and frees every slot when it is destroyed', async () => {
    const { runner, live } = setUp();
    const [stream, seen] = [runner.transform(UNCHANGED), { taken: 0 }];
    const piped = pipeline(endless(seen), stream, new Writable({ write() {} })).catch((error) => error);
    await until(() => stream.readableLength >= stream.readableHighWaterMark);
    expect(await isPending(piped)).toBe(true);
    expect(seen.taken).toBeLessThan(250);
    await once(stream.destroy(), 'close');
    expect([live(), await piped]).toMatchObject([0, { code: 'ERR_STREAM_PREMATURE_CLOSE' }]);
  });

  test.each([
    ['throws', (_, { index }) => (index === 3 ? JSON.parse('{') : ''), {}, { name: 'SyntaxError' }],
    ['throws nothing', () => Promise.reject(), {}, { code: 'SLAB_WORKER_FAILED' }],
    ['exits', () => process.exit(1), {}, { code: 'SLAB_WORKER_FAILED' }],
    ['hangs', () => new Promise(() => {}), { timeout: 10 }, { code: 'SLAB_TIMEOUT' }],
    ['returns a number', () => 7, {}, { code: 'ERR_INVALID_RETURN_VALUE' }],
    ['returns null', () => null, { objectMode: true }, { code: 'ERR_STREAM_NULL_VALUES' }],
  ])('fails its pipeline if a handler %s', async (_, handler, options, error) => {
    const { runner, live } = setUp();
    await expect(through(runner.transform({ ...optionsFor(handler), ...options }), endless())).rejects.toMatchObject(
      error,
    );
    await until(() => live() === 0);
  });

  test.each(['source', 'destination'])('frees every slot when the %s fails', async (side) => {
    const { runner, live } = setUp();
    const [source, stream, error] = [Readable.from(endless()), runner.transform(UNCHANGED), new Error('broken')];
    const write = (_chunk, _encoding, callback) => (side === 'source' ? source.destroy(error) : callback(error));
    await expect(pipeline(source, stream, new Writable({ write }))).rejects.toBe(error);
    await until(() => stream.closed);
    expect(live()).toBe(0);
  });

  test.each(['abort', 'close', 'destroy'])('fails at %s in the middle of a record', async (ending) => {
    const { runner, live } = setUp();
    const stop = new AbortController();
    const stream = runner.transform({ ...UNCHANGED, delimiter: 0x0a, signal: stop.signal });
    stream.write('whole\nhal');
    expect(String(await once(stream, 'data'))).toBe('whole\n');
    void (ending === 'abort' ? stop : runner)[ending]();
    await expect(finished(stream)).rejects.toEqual(ending === 'abort' ? aborted : code('CLOSED'));
    expect(live()).toBe(0);
  });
});

test('an empty input gives nothing', async () => {
  expect(await through(makeRunner(makePool()).transform(UNCHANGED), [])).toEqual([]);
});

test('a stream that is never written to holds nothing, and outlives its runner quietly', async () => {
  const runner = makeRunner(makePool());
  const stream = runner.transform(UNCHANGED).resume();
  await runner.close();
  expect([runner.pool.stats().live, stream.destroyed]).toEqual([0, false]);
  await expect(finished(stream.end('late'))).rejects.toEqual(code('CLOSED'));
  await expect(finished(runner.transform({ signal: AbortSignal.abort() }))).rejects.toEqual(aborted);
});

test('objectMode gives each value, and with stopOnError: false each failure', async () => {
  const handler = (payload, { index }) => (index === 1 ? Promise.reject('no') : [{ text: String(payload) }][index]);
  const options = { ...optionsFor(handler), size: 1, objectMode: true, stopOnError: false };
  expect(await through(makeRunner(makePool()).transform(options), ['abc'])).toEqual([
    { text: 'a' },
    { failed: true, error: 'no', index: 1 },
    undefined,
  ]);
});

test('small writes that are waiting share a task', async () => {
  const stream = makeRunner(makePool()).transform({ delimiter: 0x0a, objectMode: true });
  for (let i = 0; i < 20; i++) stream.write('line\n');
  expect(await stream.end().toArray()).toEqual([60, 40]);
});

test('a writer may reuse its buffer after the callback, and may write text in any encoding', async () => {
  const stream = makeRunner(fixedPool(1)).transform({ ...UNCHANGED, size: 3 });
  const [output, buffer] = [stream.toArray(), Buffer.alloc(7)];
  for (const letter of 'ab') await new Promise((resolve) => stream.write(buffer.fill(letter), resolve));
  for (const half of '😀'.split('')) stream.write(half);
  stream.end('6869', 'hex');
  expect(String(Buffer.concat(await output))).toBe('aaaaaaabbbbbbb😀hi');
});

test('writes that are cut short by destroy call back with an error', async () => {
  const stream = disposable(makeRunner(fixedPool(1)).transform(UNCHANGED));
  const writes = [1, 2].map(() => new Promise((resolve) => stream.write(Buffer.alloc(999), resolve)));
  stream.destroy();
  expect(await Promise.all(writes)).toMatchObject([{ code: 'ERR_STREAM_DESTROYED' }, { code: 'ERR_STREAM_DESTROYED' }]);
});

test.each([
  [{ highWaterMark: 1 }, /^transform has no option 'highWaterMark'/],
  [{ objectMode: 1 }, /^objectMode must be true or false/],
  [{ stopOnError: false }, /^stopOnError: false goes with objectMode/],
])('refuses %j', (options, message) => {
  expect(() => makeRunner(makePool()).transform(options)).toThrow(message);
});

test.each([1, 4])('transforms of one runner stand in one pipeline on %i slots, behind a slow reader', async (slots) => {
  const runner = makeRunner(fixedPool(slots, { slotSize: 4096 }));
  const text = Array.from({ length: 40_000 }, (_, index) => `line ${index}\n`).join('');
  const stages = [4000, 3000, 1000].map((size) => runner.transform({ ...UNCHANGED, delimiter: 0x0a, size }));
  const output = [];
  const slowly = (chunk, _, done) => setImmediate(done, void output.push(chunk));
  await pipeline(Readable.from(chunked(Buffer.from(text), [777])), ...stages, new Writable({ write: slowly }));
  expect(Buffer.concat(output).toString()).toBe(text);
});

test.each([{}, { delimiter: 0x0a }])('a transform with half a slot or a record holds no slot: %j', async (framing) => {
  const runner = makeRunner(fixedPool(1));
  const stream = runner.transform({ ...UNCHANGED, ...framing });
  await new Promise((resolve) => stream.write('half', resolve));
  expect(await runner.run('other')).toBe(5);
  expect(String(Buffer.concat(await stream.end(' more\n').toArray()))).toBe('half more\n');
});

test('a size that is smaller than a byte-order mark still gives whole characters', async () => {
  const stream = makeRunner(makeAllocator(2 ** 16)).transform({ ...UNCHANGED, delimiter: 0x0a, size: 1 });
  // A read joins the chunks that are buffered, whereas a flowing stream gives each by itself.
  const output = [];
  stream.on('data', (chunk) => output.push(chunk.toString('utf16le')));
  await once(stream.end(Buffer.from('\ufeffabc\ndefghijk\n', 'utf16le')), 'end');
  expect(output).toEqual(['\ufeffabc\n', 'defghijk\n']);
});
