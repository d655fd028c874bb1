import fc from 'fast-check';
import { expect, test } from 'vitest';
import { copyBytes } from '../../build/src/memory/copy.js';
import { copyByCopy, copyByFill } from '../../build/src/memory/native-copy.js';

const SIZE = 300_000;
const pattern = Uint8Array.from({ length: SIZE }, (_, i) => (i * 31 + (i >> 8)) % 251);

const memories = {
  shared: () => Array(2).fill(new SharedArrayBuffer(SIZE)),
  unshared: () => Array(2).fill(new ArrayBuffer(SIZE)),
  'two objects for one shared memory': () => {
    const buffer = new SharedArrayBuffer(SIZE);
    return [buffer, structuredClone(buffer)];
  },
  'separate shared': () => [new SharedArrayBuffer(SIZE), new SharedArrayBuffer(SIZE)],
  'into shared': () => [new SharedArrayBuffer(SIZE), new ArrayBuffer(SIZE)],
};

// Each version of Node uses one of the two native ways. Both must be right on all.
const ways = {
  copyByCopy,
  copyByFill,
  copyBytes: (target, at, source, start, length) => copyBytes(target, at, source, start, start + length),
};

const near = (...sizes) => fc.tuple(fc.constantFrom(...sizes), fc.nat(2)).map(([size, more]) => size - 1 + more);

test.each(Object.keys(ways).flatMap((way) => Object.keys(memories).map((memory) => [way, memory])))(
  '%s moves any range by any distance: %s',
  (way, memory) => {
    const lengths = near(2, 32, 192, 8192, 20_000, 65_536, 140_000);
    const distances = near(1, 8, 2048, 4096, 8192, 70_000);
    const move = fc.property(lengths, distances, fc.boolean(), fc.nat(9), (length, distance, up, start) => {
      const [to, from] = memories[memory]();
      for (const buffer of [to, from]) new Uint8Array(buffer).set(pattern);
      const [at, origin] = up ? [10 + distance, 10] : [10, 10 + distance];
      const expected = pattern.slice().copyWithin(at, origin, origin + length);
      const source = new Uint8Array(from, origin - start, start + length);
      ways[way](Buffer.from(to, 3), at - 3, source, start, length);
      expect(Buffer.from(to).equals(expected)).toBe(true);
    });
    fc.assert(move, { seed: 4, numRuns: 150 });
  },
);

test.for(Object.keys(ways))('%s reaches past 4 GiB', (way, context) => {
  context.skip(process.versions.node.startsWith('20.'), 'a view on Node 20 ends at 4 GiB');
  const size = 2 ** 32 + 2000;
  const bytes = Buffer.from(new SharedArrayBuffer(size, { maxByteLength: size }), 0, size);
  ways[way](bytes, 2 ** 32, pattern, 0, 1000);
  ways[way](bytes, 2 ** 32 + 1, bytes, 2 ** 32, 1000);
  expect(bytes.subarray(2 ** 32 + 1, 2 ** 32 + 1001).equals(pattern.subarray(0, 1000))).toBe(true);
  expect(bytes.subarray(0, 2000).some(Boolean)).toBe(false);
});
