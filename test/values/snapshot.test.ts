import fc from 'fast-check';
import { expect, test } from 'vitest';
import { NOT_PLAIN, snapshot } from '../../build/src/values/snapshot.js';

test('a snapshot is what structuredClone gives, or none', () => {
  const anything = fc.anything({ withBigInt: true, withDate: true, withMap: true, withSparseArray: true });
  const kinds = new Set();
  const agrees = (value) => {
    const copy = snapshot(value);
    kinds.add(copy === NOT_PLAIN);
    if (copy !== NOT_PLAIN) expect(copy).toStrictEqual(structuredClone(value));
  };
  fc.assert(fc.property(anything, agrees), { seed: 1, numRuns: 1000 });
  expect(kinds.size).toBe(2);
});

test('it keeps cycles and shared parts, and shares nothing with the original', () => {
  const shared = { rows: [1] };
  const value = { first: shared, second: shared };
  shared.owner = value;
  const copy = snapshot(value);
  shared.rows.push(2);
  expect([copy.first === copy.second, copy.first.owner === copy, copy.first.rows]).toEqual([true, true, [1]]);
});

test.each([
  ['a key that is inherited', JSON.parse('{ "__proto__": 1 }')],
  ['an array with a property', Object.assign([1], { extra: 2 })],
  ['a proxy', new Proxy({}, {})],
  ['a Date in disguise', Object.setPrototypeOf(new Date(), Object.prototype)],
  ['a function', { run() {} }],
])('it leaves %s to cloning', (_, value) => {
  expect(snapshot(value)).toBe(NOT_PLAIN);
});
