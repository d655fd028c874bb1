import { execFileSync } from 'node:child_process';
import fs, { appendFileSync, readdirSync, readFileSync, readlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { open, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import fc from 'fast-check';
import { t } from 'slabpool';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  aborted,
  code,
  fixedPool,
  makeAllocator,
  makePool,
  makeRunner,
  optionsFor,
  sharedWords,
  tempFolder,
  until,
} from '../helpers.js';
import { collect, fileOf } from '../stream-helpers.js';

const isLinux = process.platform === 'linux';
const LINES = { delimiter: 0x0a };
const CSV = { delimiter: 0x0a, quote: 0x22 };
/** With `quote` the caller reads. */
const READERS = [
  ['the workers', LINES],
  ['the caller', CSV],
];
const numbered = (count) => Array.from({ length: count }, (_, i) => `line ${i}\n`).join('');

function pathOf(contents) {
  const path = join(tempFolder(), 'input');
  writeFileSync(path, contents);
  return path;
}

function makeFifo() {
  const path = join(tempFolder(), 'fifo');
  execFileSync('mkfifo', [path]);
  return path;
}

/** How many descriptors of this process are open on `path`. Only Linux tells. */
function timesOpen(path) {
  function targetOf(fd) {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      // It has closed since the listing.
      return null;
    }
  }
  return isLinux ? readdirSync('/proc/self/fd').filter((fd) => targetOf(fd) === path).length : 0;
}

async function slotsOf(runner, file, options, body = () => {}) {
  const slots = [];
  for await (const { payload, value, index } of runner.mapFile(file, { name: 'place', ...options })) {
    expect([value, index]).toEqual([slots.length, slots.length]);
    slots.push(payload.toString('latin1'));
    await body(index);
  }
  return slots;
}

describe.each([
  ['a pool of one slot', () => fixedPool(1)],
  ['an allocator', () => makeAllocator(256)],
])('mapFile on %s', (_, makeSource) => {
  describe.each(READERS)('read by %s', (_, framing) => {
    const setUp = (contents = numbered(200)) => {
      const pool = makeSource();
      const path = pathOf(contents);
      const held = () => [pool.stats().live, timesOpen(path)];
      return { runner: makeRunner(pool), path, held };
    };
    const options = { ...framing, size: 16 };

    test('cuts a file after whole records', async () => {
      const { runner, path, held } = setUp();
      for (const [kind, text, expected] of [
        ['nothing', '', []],
        ['whole lines', 'one\ntwo\nthree\nfour\nfive\n', ['one\ntwo\nthree\n', 'four\nfive\n']],
        ['no last delimiter', 'one\ntwo\nthree\nfour', ['one\ntwo\nthree\n', 'four']],
        ['a long record', `a\n${'b'.repeat(63)}\nc\n`, ['a\n', `${'b'.repeat(63)}\n`, 'c\n']],
        ['a long last record', `a\n${'b'.repeat(64)}`, ['a\n', 'b'.repeat(64)]],
      ]) {
        writeFileSync(path, text);
        const slots = await slotsOf(runner, path, options);
        // A slot that has doubled for a long record may take the next ones too.
        expect([slots.join(''), slots[0], held()], kind).toEqual([text, expected[0], [0, 0]]);
        if (framing === LINES) expect(slots, kind).toEqual(expected);
      }
    });

    test('begins each slot with the header', async () => {
      const { runner, path } = setUp();
      for (const [text, expected] of [
        ['', []],
        ['id,x\n', ['id,x\n']],
        ['id,x', ['id,x']],
        ['id,x\r\n1,a\r\n2,b\r\n3,c\r\n', ['id,x\r\n1,a\r\n2,b\r\n', 'id,x\r\n3,c\r\n']],
        ['a_very_long_header\n1\n2\n', ['a_very_long_header\n1\n2\n']],
      ]) {
        writeFileSync(path, text);
        expect(await slotsOf(runner, path, { ...options, header: true })).toEqual(expected);
      }
    });

    test('names a record that no slot holds, after the results before it', async () => {
      const { runner, path, held } = setUp(`ab\n${'c'.repeat(300)}\n`);
      const seen = [];
      const failure = await slotsOf(runner, path, { ...options, stopOnError: false }, (i) => seen.push(i)).catch(
        (error) => error,
      );
      expect([failure, seen, held()]).toEqual([code('STREAM_TOO_LONG'), [0], [0, 0]]);
      expect(failure.message).toMatch(/^The record at byte 3 .* Raise the (pool's slotSize|allocator's maxBytes),/);
    });

    test('holds nothing if it is never read, or is left', async () => {
      const { runner, path, held } = setUp();
      const unread = runner.mapFile(path, options);
      for await (const _ of runner.mapFile(path, options)) break;
      expect(held()).toEqual([0, 0]);
      await unread.return();
      const opening = runner.mapFile(path, options);
      expect(await Promise.all([opening.next(), opening.return()])).toMatchObject([{ done: true }, { done: true }]);
      await until(() => String(held()) === '0,0');
    });

    test.each([
      ['throws', (_, { index }) => index === 3 && JSON.parse('{'), {}, expect.any(SyntaxError)],
      ['exits', (_, { index }) => index === 3 && process.exit(1), {}, { code: 'SLAB_WORKER_FAILED' }],
      ['hangs', (_, { index }) => index === 3 && new Promise(() => {}), { timeout: 500 }, code('TIMEOUT')],
    ])('holds nothing after a handler that %s', async (_, handler, more, error) => {
      const { runner, path, held } = setUp();
      const loop = async () => {
        for await (const _ of runner.mapFile(path, { ...options, ...optionsFor(handler), ...more }));
      };
      expect({ error: await loop().catch((thrown) => thrown) }).toMatchObject({ error });
      await until(() => String(held()) === '0,0');
    });

    test.each(['abort', 'close', 'destroy'])('holds nothing after %s', async (ending) => {
      const { runner, path, held } = setUp();
      const stop = new AbortController();
      const end = (index) => void (index === 2 && (ending === 'abort' ? stop : runner)[ending]());
      const slots = slotsOf(runner, path, { ...options, signal: stop.signal, stopOnError: ending !== 'close' }, end);
      await expect(slots).rejects.toEqual(ending === 'abort' ? aborted : code('CLOSED'));
      await until(() => String(held()) === '0,0');
    });

    test('closes the file of a loop that was dropped when the runner closes', async () => {
      const { runner, path, held } = setUp();
      (await runner.mapFile(path, options).next()).value.lease.release();
      await runner.close();
      await until(() => String(held()) === '0,0');
    });

    test.each([true, false])('fails if the file shrinks, with stopOnError: %s', async (stopOnError) => {
      const { runner, path, held } = setUp();
      const slots = slotsOf(
        runner,
        path,
        { ...options, stopOnError },
        (index) => index === 1 && truncateSync(path, 50),
      );
      await expect(slots).rejects.toMatchObject({ code: 'SLAB_TRUNCATED', message: expect.stringMatching(/shrank/) });
      expect(held()).toEqual([0, 0]);
    });

    test('reads what is appended before it reaches the end', async () => {
      const { runner, path } = setUp(`${numbered(100)}hal`);
      const slots = await slotsOf(runner, path, options, (index) => index === 0 && appendFileSync(path, 'f\nend\n'));
      expect(slots.join('')).toBe(`${numbered(100)}half\nend\n`);
      expect(slots.filter((slot) => !slot.endsWith('\n'))).toEqual([]);
    });

    test('reads a FileHandle from its position, and leaves it open', async () => {
      const { runner } = setUp();
      const file = await fileOf('skip\nid\n1\n2\n');
      await file.read(Buffer.alloc(5), 0, 5, null);
      expect(await slotsOf(runner, file, { ...options, header: true })).toEqual(['id\n1\n2\n']);
      expect(String(await file.readFile())).toBe(isLinux ? 'id\n1\n2\n' : '');
      expect(await slotsOf(runner, file, options)).toEqual([]);
    });
  });
});

test('the payloads hold the records that fillSlots gives, and it fails where that does', async () => {
  const pool = makePool({ slotSize: 4096 });
  const runner = makeRunner(pool);
  const path = pathOf('');
  const encoders = {
    utf8: (text) => Buffer.from(text),
    utf16le: (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
    utf16be: (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
    utf32le: (text) => Buffer.from(Uint32Array.from(`\ufeff${text}`, (each) => each.codePointAt(0)).buffer),
  };
  // The second and the third have the byte of a line feed in UTF-16.
  const run = fc.tuple(fc.constantFrom('a', '\u0a0a', '\u{12a0a}', 'é'), fc.constantFrom(0, 1, 3, 20, 300, 700));
  const record = fc.array(run, { maxLength: 2 }).map((runs) => runs.map(([each, n]) => each.repeat(n)).join(''));
  const cases = fc.record({
    records: fc.array(record, { maxLength: 12 }),
    encoding: fc.constantFrom(...Object.keys(encoders)),
    size: fc.oneof(fc.integer({ min: 30, max: 80 }), fc.integer({ min: 1000, max: 4096 })),
    extra: fc.constantFrom({}, { header: true }, { splitLong: true }),
    quote: fc.constantFrom(undefined, undefined, 0x22),
  });
  const check = async ({ records, encoding, size, extra, quote }) => {
    const bytes = encoders[encoding](records.join('\n'));
    writeFileSync(path, bytes);
    const framing = { ...LINES, ...extra, quote };
    // Only with `splitLong` does `size` mean the same to both.
    const expected = await collect(pool, [bytes], extra.splitLong ? { ...framing, size } : framing).catch((e) => e);
    const slots = await slotsOf(runner, path, { ...framing, size }).catch((error) => error);
    if (!Array.isArray(expected)) return void expect(slots.message).toBe(expected.message);
    const lineFeed = encoders[encoding]('\n').subarray(encoders[encoding]('').length).toString('latin1');
    const first = extra.header ? /^\n*[^\n]+\n/.exec(records.join('\n')) : null;
    const header = first === null ? '' : encoders[encoding](first[0]).toString('latin1');
    const joined = (all) => all.map((slot, index) => slot.slice(index === 0 ? 0 : header.length)).join('');
    expect(joined(slots)).toBe(joined(expected));
    expect(joined(slots)).toBe(bytes.toString('latin1'));
    for (const [index, slot] of slots.entries()) {
      expect([slot.startsWith(header), slot.length % lineFeed.length, slot === '']).toEqual([true, 0, false]);
      if (extra.splitLong) expect(slot.length).toBeLessThanOrEqual(size);
      else if (index < slots.length - 1) expect(slot.endsWith(lineFeed)).toBe(true);
    }
    if (extra.splitLong) expect(slots.slice(0, -2)).toEqual(expected.slice(0, Math.max(0, slots.length - 2)));
  };
  await fc.assert(fc.asyncProperty(cases, check), { seed: Number(process.env.SEED ?? 1), numRuns: 250 });
  expect(pool.stats().live).toBe(0);
});

test('with no delimiter every part but the last has size bytes', async () => {
  const runner = makeRunner(makePool());
  expect(await slotsOf(runner, pathOf('abcdefgh'), { size: 4 })).toEqual(['abcd', 'efgh']);
  expect(await slotsOf(runner, pathToFileURL(pathOf('abcdefgh')), { size: 3 })).toEqual(['abc', 'def', 'gh']);
});

test('takes records with a length prefix, for which size is the least capacity', async () => {
  const [runner, seen] = [makeRunner(makeAllocator(4096)), []];
  const path = pathOf(Buffer.from([2, 97, 98, 0, 200, ...Buffer.alloc(200)]));
  for await (const { payload } of runner.mapFile(path, { lengthPrefix: t.u8, size: 128 }))
    seen.push([payload.length, payload.capacity]);
  expect(seen.join(' ')).toBe('2,128 0,128 200,256');
});

test('the caller reads little of a file, and a record of megabytes arrives whole', async () => {
  const runner = makeRunner(undefined);
  const text = numbered(400_000);
  const file = await fileOf('');
  const reads = vi.spyOn(Object.getPrototypeOf(file), 'read');
  onTestFinished(() => reads.mockRestore());
  expect((await slotsOf(runner, pathOf(text), LINES)).join('') === text).toBe(true);
  expect(reads.mock.calls.reduce((sum, [, , length]) => sum + length, 0)).toBeLessThan(text.length / 20);
  const slots = await slotsOf(runner, pathOf(`a\n${'b'.repeat(3_000_000)}\nc`), LINES);
  expect(slots.map(({ length }) => length)).toEqual([2, 3_000_001, 1]);
});

test.each(READERS)('lines that end in carriage returns are no one record for %s', async (_, framing) => {
  const path = pathOf('a line\r'.repeat(20));
  for (const pool of [makePool(), makeAllocator(1024)])
    await expect(slotsOf(makeRunner(pool), path, { ...framing, size: 32 })).rejects.toThrow(/make 0x0d the delimiter/);
});

test.each(READERS)(
  'a long record for which items leave no room fails for %s, and does not wait',
  async (_, framing) => {
    const pool = makeAllocator(1024);
    pool.create(64);
    const slots = slotsOf(makeRunner(pool), pathOf(`${'a'.repeat(600)}\n`), { ...framing, size: 64 });
    await expect(slots).rejects.toThrow(/items hold 64/);
  },
);

test('a wrapper that calls its task twice sees the part once', async () => {
  const runner = makeRunner(makePool());
  for await (const { payload, value } of runner.mapFile(pathOf('abc'), { name: 'twice' }))
    expect([String(payload), value]).toEqual(['abc', 3]);
  expect.assertions(1);
});

test('a part reaches a task whose data does not fit in its record', async () => {
  const options = optionsFor((payload, { data, index }) => `${index} ${payload} ${data.length}`, sharedWords(3));
  const values = [];
  for await (const { value } of makeRunner(makePool()).mapFile(pathOf('abc'), { ...options, size: 2 }))
    values.push(value);
  expect(values).toEqual(['0 ab 3', '1 c 3']);
});

describe.runIf(isLinux)('on Linux', () => {
  test.each(['/proc/version', '/sys/kernel/mm/transparent_hugepage/enabled'].filter(fs.existsSync))(
    'reads %s, whose size is not true',
    async (path) => {
      const [runner, text] = [makeRunner(undefined), readFileSync(path, 'latin1')];
      expect(await slotsOf(runner, path, LINES)).toEqual([text]);
      await using file = await open(path);
      await file.read(Buffer.alloc(2), 0, 2, null);
      expect(await slotsOf(runner, file, LINES)).toEqual([text.slice(2)]);
    },
  );

  test('reads a FIFO', async () => {
    const [runner, path, text] = [makeRunner(fixedPool(1)), makeFifo(), numbered(100)];
    const [slots] = await Promise.all([slotsOf(runner, path, LINES), writeFile(path, text)]);
    expect([slots.join(''), slots.every((slot) => slot.endsWith('\n'))]).toEqual([text, true]);
    await until(() => timesOpen(path) === 0);
  });

  test('an abort waits neither for the writer of a FIFO nor for its bytes', async () => {
    const [pool, path] = [makePool(), makeFifo()];
    const runner = makeRunner(pool);
    await expect(slotsOf(runner, path, { signal: AbortSignal.timeout(20) })).rejects.toEqual(aborted);
    const writer = await open(path, 'w');
    await until(() => timesOpen(path) === 1);
    await expect(slotsOf(runner, path, { signal: AbortSignal.timeout(20) })).rejects.toEqual(aborted);
    expect(pool.stats().live).toBe(0);
    await writer.close();
    await until(() => timesOpen(path) === 0);
  });

  test('the file stays open for as long as a worker that is being ended has a part', async () => {
    const [runner, path, fifo, stop] = [makeRunner(makePool()), pathOf('a'), makeFifo(), new AbortController()];
    const write = (_, { data }) => process.getBuiltinModule('node:fs').writeFileSync(data, Buffer.alloc(2 ** 22));
    const slots = slotsOf(runner, path, { ...optionsFor(write, fifo), signal: stop.signal });
    // Once a byte has come, the worker is in a system call that `terminate` cannot interrupt.
    const reader = await open(fifo);
    await reader.read(Buffer.alloc(1), 0, 1, null);
    stop.abort();
    await expect(slots).rejects.toEqual(aborted);
    expect(timesOpen(path)).toBe(1);
    await reader.close();
    await until(() => timesOpen(path) === 0);
  });

  test('a FileHandle that is closed meanwhile does not lead the workers to another file', async () => {
    const [runner, text, other] = [makeRunner(makePool()), numbered(200), pathOf('x'.repeat(9999))];
    const file = await fileOf(text);
    const swap = async (index) => {
      if (index > 0) return;
      await file.close();
      const next = await open(other);
      onTestFinished(() => next.close());
    };
    expect((await slotsOf(runner, file, LINES, swap)).join('')).toBe(text);
  });
});

test('a file that cannot be read fails the loop', async () => {
  const [runner, folder, closed] = [makeRunner(makePool()), tempFolder(), await fileOf('a')];
  await closed.close();
  await expect(slotsOf(runner, join(folder, 'none'))).rejects.toMatchObject({ code: 'ENOENT' });
  await expect(slotsOf(runner, folder)).rejects.toMatchObject({ code: 'EISDIR' });
  await expect(slotsOf(runner, closed)).rejects.toMatchObject({ code: 'EBADF' });
  expect(timesOpen(folder)).toBe(0);
});

test.each([
  [3, {}, /^file must be a path, a URL or a FileHandle, but is 3/],
  ['a', { keep: true }, /^mapFile has no option 'keep'/],
  ['a', { header: true }, /^header goes with delimiter/],
  ['a', { size: 65 }, /^size must be a whole number from 1 to 64/],
  ['a', { stopOnError: 0 }, /^stopOnError must be true or false/],
])('refuses %j with %j at the call', (file, options, message) => {
  expect(() => makeRunner(makePool(), { minThreads: 0 }).mapFile(file, options)).toThrow(message);
});

test('refuses a pool of items', () => {
  expect(() => makeRunner(makePool({ item: t.u8 })).mapFile('a')).toThrow(/^mapFile needs a pool of bytes/);
});

test.each(READERS)('when %s read, blank lines are no header', async (_, framing) => {
  const runner = makeRunner(makeAllocator(2 ** 16));
  for (const encoding of ['utf8', 'utf16le']) {
    const header = `\ufeff${'\r\n'.repeat(700)}name\n`;
    const path = pathOf(Buffer.from(header + numbered(2000), encoding));
    const bodies = [];
    for await (const { payload } of runner.mapFile(path, { ...framing, header: true, size: 8000 }))
      bodies.push(payload.toString(encoding).replace(header, '>'));
    expect(bodies.length > 2 && bodies.every((body) => body[0] === '>')).toBe(true);
    expect(bodies.join('').replaceAll('>', '')).toBe(numbered(2000));
  }
});

test.each([0, 1, 'auto'])('a loop does not pass a maxQueue of %s by itself', async (maxQueue) => {
  const runner = makeRunner(undefined, { maxQueue });
  const text = numbered(2000);
  expect((await slotsOf(runner, pathOf(text), { ...LINES, size: 300 })).join('')).toBe(text);
});
