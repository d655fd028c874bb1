import { fillSlots, t } from 'slabpool';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { aborted, code, fixedPool, isPending, makeAllocator, makeRunner, until } from '../helpers.js';
import { chunked, collect, fileOf } from '../stream-helpers.js';

const LINES = { delimiter: 0x0a };
const CSV = { ...LINES, quote: 0x22 };
const DEFAULT_SIZE = 65_536;

const lineOf = (length) => `${'x'.repeat(length - 1)}\n`;
const lengthsOf = (slots) => slots.map(({ length }) => length);

async function messageOf(slots) {
  const error = await slots.catch((failure) => failure);
  expect(error).toEqual(code('STREAM_TOO_LONG'));
  return error.message;
}

describe('with an allocator and no size', () => {
  test.each([DEFAULT_SIZE, DEFAULT_SIZE + 1, 2 ** 18 + 1, 640_000])('a record of %i bytes fits', async (length) => {
    // The longest takes the whole budget, so no smaller slot may be held beside it.
    const allocator = makeAllocator(640_000);
    const quoted = `"${'\n'.repeat(length - 3)}"\n`;
    for (const [record, options] of [
      [lineOf(length), LINES],
      ['x'.repeat(length), LINES],
      [quoted, CSV],
    ]) {
      const bytes = Buffer.from(`a\n${record}`);
      for (const source of [[bytes], chunked(bytes, [1000]), await fileOf(bytes)]) {
        const slots = await collect(allocator, source, options);
        expect([lengthsOf(slots), slots[1] === record, allocator.stats().live]).toEqual([[2, length], true, 0]);
      }
    }
  });

  test('the slots after a long record are small again', async () => {
    const slots = await collect(makeAllocator(2 ** 20), [lineOf(100_000) + lineOf(8).repeat(20_000)], LINES);
    expect(lengthsOf(slots)).toEqual([2 * DEFAULT_SIZE, DEFAULT_SIZE, 260_000 - 3 * DEFAULT_SIZE]);
  });

  test('splitLong gives pieces of the default size', async () => {
    const slots = await collect(makeAllocator(2 ** 20), [lineOf(100_000)], { ...LINES, splitLong: true });
    expect(lengthsOf(slots)).toEqual([DEFAULT_SIZE, 100_000 - DEFAULT_SIZE]);
  });

  test('a long record waits for the tasks before it', async () => {
    const allocator = makeAllocator(2 ** 18);
    const lines = [10, 200_000, 20, 70_000, 2 ** 18, 30].map(lineOf);
    const options = { name: 'evaluate', data: { source: '(payload) => payload.length' } };
    const lengths = [];
    for await (const { value } of makeRunner(allocator).map(fillSlots(allocator, lines, LINES), options)) {
      lengths.push(value);
    }
    expect(lengths).toEqual(lengthsOf(lines));
  });

  test('the wait for a larger slot ends with a release, a timeout or an abort', async () => {
    const allocator = makeAllocator(2 ** 17);
    const held = allocator.lease(1);
    const cut = (options) => collect(allocator, [lineOf(100_000)], { ...LINES, ...options });
    await expect(cut({ timeout: 1 })).rejects.toEqual(code('TIMEOUT'));
    await expect(cut({ signal: AbortSignal.timeout(20) })).rejects.toEqual(aborted);
    const slots = cut();
    expect([await isPending(slots), allocator.stats().live]).toEqual([true, 1]);
    held.release();
    expect(lengthsOf(await slots)).toEqual([100_000]);
  });

  /** The loop's body gives `hold` three slots, and then a record needs the whole allocator. */
  async function blockedLoop(allocator, hold) {
    const lines = [...Array(3).fill(lineOf(DEFAULT_SIZE)), lineOf(200_000)];
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const loop = async () => {
      for await (const lease of fillSlots(allocator, lines, LINES)) {
        if (lease.payload.length > DEFAULT_SIZE) return lease.payload.length;
        await hold(lease);
      }
    };
    const outcome = loop().catch((error) => error);
    await until(() => allocator.stats().waiters === 1);
    return { outcome };
  }

  test("a record does not wait for ever for the loop's own moved leases", async () => {
    const allocator = makeAllocator(2 ** 18);
    const { outcome } = await blockedLoop(allocator, (lease) => lease.move());
    await vi.advanceTimersByTimeAsync(5000);
    expect(await outcome).toEqual(code('STREAM_TOO_LONG'));
    expect((await outcome).message).toMatch(/moved leases hold 196608 .* Raise the allocator's maxBytes/);
  });

  test('a record waits while moved leases keep coming back', async () => {
    const [allocator, moved] = [makeAllocator(2 ** 18), []];
    const { outcome } = await blockedLoop(allocator, (lease) => moved.push(lease.move()));
    for (const lease of moved) {
      await vi.advanceTimersByTimeAsync(1000);
      lease.release();
    }
    expect(await outcome).toBe(200_000);
  });

  test('a record waits for slots that a runner took over, however long they are held', async () => {
    const [allocator, kept] = [makeAllocator(2 ** 18), []];
    const runner = makeRunner(allocator);
    await runner.run('');
    const { outcome } = await blockedLoop(allocator, async (lease) =>
      kept.push(await runner.run(lease, { keep: true })),
    );
    await vi.advanceTimersByTimeAsync(5000);
    for (const { lease } of kept) lease.release();
    expect(await outcome).toBe(200_000);
  });

  test('a record does not wait for ever for room that an item holds', async () => {
    const allocator = makeAllocator(2 ** 17);
    const lease = allocator.lease(1);
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const message = messageOf(collect(allocator, [lineOf(100_000)], LINES));
    await until(() => allocator.stats().waiters === 1);
    await vi.advanceTimersByTimeAsync(5000);
    expect(allocator.stats().waiters).toBe(1);
    lease.keep();
    await vi.advanceTimersByTimeAsync(5000);
    expect(await message).toMatch(/items hold 64 .* Raise the allocator's maxBytes/);
    expect(allocator.stats()).toMatchObject({ live: 1, waiters: 0 });
  });
});

test.each([
  ["the pool's slotSize", () => fixedPool(1), undefined, 64],
  ["size and the pool's slotSize", () => fixedPool(1), 64, 64],
  ['size', () => fixedPool(1), 10, 10],
  ['size', () => makeAllocator(2 ** 20), DEFAULT_SIZE, DEFAULT_SIZE],
  ["the allocator's maxBytes", () => makeAllocator(2 ** 17), undefined, 2 ** 17],
])('a record past the limit is told to raise %s', async (option, makePool, size, limit) => {
  const pool = makePool();
  const cut = (chunks, options) => messageOf(collect(pool, chunks, { ...options, size }));
  expect(await cut(['a\n', lineOf(limit + 1)], LINES)).toMatch(`limit of ${limit}. Raise ${option}, or`);
  expect(await cut(['"', lineOf(limit)], CSV)).toMatch(`limit of ${limit}. Close it, or raise ${option}.`);
  expect(await cut([Buffer.of(1, 0, 0, 0)], { lengthPrefix: t.u32 })).toMatch(`limit of ${limit}. Raise ${option}, or`);
  expect(pool.stats().live).toBe(0);
});

describe('lines that end in a carriage return alone', () => {
  test.each([LINES, CSV])('are named wherever the slot ends, with %o', async (options) => {
    for (let size = 40; size <= 64; size++) {
      const message = await messageOf(collect(fixedPool(1), ['"aa",2" b,"cc"\r'.repeat(9)], { ...options, size }));
      expect([/carriage returns/.test(message), /quote/.test(message)]).toEqual([true, false]);
    }
  });

  test.each([2 ** 17, 2 ** 20])('do not pass for one record in an allocator of %i bytes', async (maxBytes) => {
    const slots = collect(makeAllocator(maxBytes), ['a,"b\nc"\r'.repeat(30_000)], CSV);
    expect(await messageOf(slots)).toMatch(/carriage returns/);
  });

  test('are not blamed for an unclosed quote, a long CRLF line or a long line among others', async () => {
    expect(await messageOf(collect(fixedPool(1), [`a,"${'b\r\nc\r'.repeat(20)}`], CSV))).toMatch(/unclosed quote/);
    expect(await messageOf(collect(fixedPool(1), [`${'x'.repeat(63)}\r\n`], LINES))).not.toMatch(/carriage/);
    const progress = '50%\r'.repeat(20_000);
    const slots = await collect(makeAllocator(2 ** 20), [`${progress}\n`, progress], LINES);
    expect(lengthsOf(slots)).toEqual([80_001, 80_000]);
  });
});
