import fc from 'fast-check';
import { Decoder, Reader, SlabError, t } from 'slabpool';
import { expect, test } from 'vitest';
import { code, fixedPool, trickle } from '../helpers.js';

const boundsOf = ({ idx, ourEnd, theirEnd, cap }) => [idx, ourEnd, theirEnd, cap];

test('a record is read from a stream by the length it claims', () => {
  const stream = Reader.fromBytes(Uint8Array.of(2, 0, 3, 10, 11, 12, 99));
  const buffer = new Uint8Array(16);
  const decoder = new Decoder(buffer);
  decoder.readAtLeastOurAmt(stream, 3);
  expect(decoder.decode(t.enum({ two: 2 }))).toBe('two');
  const length = decoder.decode(t.u16);
  decoder.readAtLeast(stream, length);
  expect(boundsOf(decoder)).toEqual([3, 3, 6, 7]);
  const body = decoder.sub(length);
  expect([decoder.eof(), [...decoder.rest()]]).toEqual([true, [99]]);
  expect(() => body.array(1)).toThrow('Call ensure(1) first');
  body.ensure(3);
  body.array(3)[0] = 77;
  expect(buffer[3]).toBe(77);
  expect(() => body.readAtLeast(stream, 1)).toThrow(TypeError);
});

test('each kind of false claim has its code, and moves no bound', () => {
  const decoder = new Decoder(new Uint8Array(8).fill(0xee));
  decoder.readAtLeast(trickle(Uint8Array.of(1, 2), 1), 2);
  const before = boundsOf(decoder);
  expect(() => decoder.ensure(3)).toThrow(code('DECODE'));
  expect(() => decoder.sub(2n ** 63n)).toThrow(code('DECODE'));
  expect(() => decoder.readAtLeast(trickle(Buffer.alloc(9), 1), 2 ** 32)).toThrow(code('OVERFLOW'));
  expect(() => decoder.readAtLeast(trickle(Uint8Array.of(3), 1), 4)).toThrow(code('TRUNCATED'));
  expect([boundsOf(decoder), [...decoder.rest()]]).toEqual([before, [1, 2]]);
  decoder.readAtLeastOurAmt(trickle(Uint8Array.of(4), 1), 4);
  expect(decoder.decode(t.u32)).toBe(0x01020304);
});

test('a decoder of a slot, and its children, throw once the slot is stale', () => {
  const pool = fixedPool(1);
  const handle = pool.create();
  pool.boundedArray(handle).appendSlice('abcd');
  const decoder = Decoder.fromTheirSlice(pool.boundedArray(handle));
  const child = decoder.sub(2);
  child.ensure(1);
  pool.destroy(handle);
  for (const use of [() => decoder.rest(), () => decoder.eof(), () => child.decode(t.u8)]) {
    expect(use).toThrow(code('STALE_HANDLE'));
  }
});

test('no sequence of calls breaks the bounds, shows a leftover byte or touches a neighbour', () => {
  const CANARY = 0xee;
  const pool = fixedPool(3, { slotSize: 24 });
  const calls = ['readAtLeast', 'readAtLeastOurAmt', 'ensure', 'skip', 'slice', 'rest', 'sub', 'decode'];
  const step = fc.tuple(fc.constantFrom(...calls), fc.oneof(fc.nat(6), fc.nat(30), fc.constantFrom(-1, 2 ** 32, 0.5)));
  const input = fc.uint8Array({ max: CANARY - 1, maxLength: 40 });
  const property = fc.property(input, fc.nat(9), fc.array(step, { size: 'large' }), (bytes, size, steps) => {
    const handles = pool.createMany(new Float64Array(3)).sort((a, b) => pool.indexOf(a) - pool.indexOf(b));
    for (const handle of handles) pool.bytes(handle).fill(CANARY);
    const stream = trickle(bytes, size + 1);
    let decoder = new Decoder(pool.boundedArray(handles[1]));
    for (const [call, amount] of steps) {
      const before = boundsOf(decoder);
      const args = call.startsWith('read') ? [stream, amount] : [call === 'decode' ? t.u8 : amount];
      let result;
      try {
        result = decoder[call](...args);
      } catch (error) {
        expect(error instanceof SlabError || /ensure|whole number|cannot read/.test(error.message)).toBe(true);
        expect(boundsOf(decoder)).toEqual(before);
      }
      expect(result instanceof Uint8Array ? [...result] : [result]).not.toContain(CANARY);
      if (result instanceof Decoder && amount > 8) decoder = result;
      const bounds = [0, ...boundsOf(decoder), 24];
      expect(bounds).toEqual(bounds.toSorted((a, b) => a - b));
    }
    for (const neighbour of [handles[0], handles[2]]) expect(pool.copy(neighbour)).toEqual(Buffer.alloc(24, CANARY));
    pool.destroyMany(handles);
  });
  fc.assert(property, { seed: 4, numRuns: 300 });
});
