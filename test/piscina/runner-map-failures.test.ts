import { describe, expect, test } from 'vitest';
import { aborted, code, fixedPool, makeAllocator, makePool, makeRunner, optionsFor, until } from '../helpers.js';

const GOING_ON = {
  ...optionsFor((payload, { index }) => {
    if (String(payload) === 'throw') throw new RangeError('no good');
    if (String(payload) === 'exit') process.exit(1);
    return String(payload) === 'hang' ? new Promise(() => {}) : index;
  }),
  stopOnError: false,
};

async function resultsOf(loop, body = () => {}) {
  const results = [];
  for await (const result of loop) {
    results.push(result.failed ? result : { failed: result.failed, index: result.index, value: result.value });
    await body(result);
  }
  return results;
}

function* endless() {
  for (;;) yield '';
}

describe.each([
  ['a pool of one slot', () => fixedPool(1)],
  ['an allocator', () => makeAllocator(256)],
])('stopOnError: false on %s', (_, makeSource) => {
  test.each([true, false])('yields each failure and goes on, with ordered: %s', async (ordered) => {
    const pool = makeSource();
    const unfilled = () => JSON.parse('{');
    const inputs = ['a', 'throw', 'exit', 7, 'b'.repeat(300), unfilled, 'hang', 'c', 7];
    const results = await resultsOf(makeRunner(pool).map(inputs, { ...GOING_ON, ordered, timeout: 500 }));
    const failed = (index, error) => ({ failed: true, error: expect.objectContaining(error), index });
    expect(ordered ? results : results.toSorted((a, b) => a.index - b.index)).toEqual([
      { failed: false, value: 0, index: 0 },
      failed(1, { name: 'RangeError' }),
      failed(2, { code: 'SLAB_WORKER_FAILED' }),
      failed(3, { name: 'TypeError' }),
      failed(4, { code: 'SLAB_OVERFLOW' }),
      failed(5, { name: 'SyntaxError' }),
      failed(6, { code: 'SLAB_TIMEOUT' }),
      { failed: false, value: 7, index: 7 },
      failed(8, { name: 'TypeError' }),
    ]);
    await until(() => pool.stats().live === 0);
  });
});

test('a failure of the source still ends the loop, after the results before it', async () => {
  function* inputs() {
    yield* ['throw', 'a'];
    throw new Error('the source');
  }
  const seen = [];
  const loop = resultsOf(makeRunner(makePool()).map(inputs(), GOING_ON), ({ failed }) => seen.push(failed));
  await expect(loop).rejects.toThrow('the source');
  expect(seen).toEqual([true, false]);
});

test.each(['an abort', 'the runner', 'the pool'])('%s still ends the loop', async (cause) => {
  const [runner, stop] = [makeRunner(makePool()), new AbortController()];
  const end = {
    'an abort': () => stop.abort(),
    'the runner': () => runner.close(),
    'the pool': () => runner.pool.close(),
  };
  const loop = resultsOf(runner.map(endless(), { ...GOING_ON, signal: stop.signal }), () => void end[cause]());
  await expect(loop).rejects.toEqual(cause === 'an abort' ? aborted : code('CLOSED'));
});

test('only a task of a loop has an index, with a slot or without', async () => {
  const runner = makeRunner(makePool());
  const results = await resultsOf(runner.map(['a', null, { part: Uint8Array.of(1) }], { name: 'place' }));
  expect(results.map(({ value }) => value)).toEqual([0, 1, 2]);
  expect(await runner.run('a', { name: 'place' })).toBeUndefined();
});
