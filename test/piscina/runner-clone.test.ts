/* A value arrives as `structuredClone` gives it. test/fixtures/clones/kits.js states the intended differences. */
import { isDeepStrictEqual } from 'node:util';
import { isNativeError } from 'node:util/types';
import { expect, test } from 'vitest';
import { Kit, ModelKit } from '../fixtures/clones/kits.js';
import { outlineOf } from '../fixtures/clones/outline.js';
import { MIXES } from '../fixtures/clones/random-graphs.js';
import { CASES, make, PLACES, REFUSED, SIZED } from '../fixtures/clones/values.js';
import { code, fixture, makeRunner, sharedWords } from '../helpers.js';

const SEED = Number(process.env.SEED ?? 1);
const GRAPHS = 100;

const startRunner = (options = {}) =>
  makeRunner(undefined, { filename: fixture('clones/worker.js'), maxThreads: 1, ...options });

/** The outcome is wrapped, so that a promise does not look for its `then`. */
const settled = (task) =>
  task.then(
    (value) => ({ status: 'returned', value }),
    (value) => ({ status: 'threw', value }),
  );

function expectedOf(recipe, keepsBuffers) {
  const kit = new ModelKit();
  const outline = outlineOf(kit.clone(make(recipe, kit), keepsBuffers));
  return { outline, reads: kit.reads };
}

async function madeHere(runner, name, recipe) {
  const kit = new Kit();
  const { status, value } = await settled(runner.run(null, { name, data: make(recipe, kit) }));
  const isOutline = name === 'outline' && status === 'returned';
  return { status, outline: isOutline ? value : outlineOf(value), reads: kit.reads };
}

async function madeThere(runner, name, data) {
  const { status, value } = await settled(runner.run(null, { name, data }));
  return { status, outline: outlineOf(value), reads: JSON.parse(await runner.run(null, { name: 'reads' })) };
}

/**
 * Each direction is tested alone too, since a fault in one could undo a fault in the other. It reports the first recipe
 * that goes wrong on each route.
 */
async function expectClones(recipes) {
  const runner = startRunner();
  const [asData, asResults] = [false, true].map((keeps) => recipes.map((recipe) => expectedOf(recipe, keeps)));
  for (const { route, send, name, status, expectations } of [
    { route: 'data', send: madeHere, name: 'outline', status: 'returned', expectations: asData },
    { route: 'echo', send: madeHere, name: 'echo', status: 'returned', expectations: asData },
    { route: 'result', send: madeThere, name: 'returnMade', status: 'returned', expectations: asResults },
    { route: 'thrown', send: madeThere, name: 'throwMade', status: 'threw', expectations: asResults },
  ]) {
    for (const [index, recipe] of recipes.entries()) {
      const [arrived, expected] = [await send(runner, name, recipe), { status, ...expectations[index] }];
      expect.soft(arrived, `${route} of ${JSON.stringify(recipe)}`).toEqual(expected);
      if (!isDeepStrictEqual(arrived, expected)) break;
    }
  }
}

const graphsOf = (mix) => Array.from({ length: GRAPHS }, (_, index) => ({ mix, seed: SEED * GRAPHS + index }));

test('an outline tells apart what deep equality does not', () => {
  const [part, memory] = [{}, new ArrayBuffer(2)];
  const values = [
    [part, part],
    [{}, {}],
    { a: 1, b: 1 },
    { b: 1, a: 1 },
    [new Uint8Array(memory), new Uint8Array(memory)],
    [new Uint8Array(2), new Uint8Array(2)],
    new Uint8Array(memory, 0, 1),
    new Uint8Array(memory, 1, 1),
    Buffer.from(memory, 1, 1),
    new Set([1, 2]),
    new Set([2, 1]),
    ...[new Array(1), [undefined], 0, -0, '\ud800', '\ufffd', {}, Object.create(null), Object.freeze({})],
  ];
  expect(new Set(values.map(outlineOf)).size).toBe(values.length);
});

test.each(Object.keys(CASES))('these arrive as clones: %s', (list) => {
  const items = CASES[list](new Kit()).map((_, item) => ({ list, item }));
  return expectClones(items.length === 1 ? items : [...items, { list }]);
});

test.each(Object.keys(MIXES))('random graphs arrive as clones: %s', (mix) => expectClones(graphsOf(mix)));

test.each(Object.keys(SIZED))('%s arrives whole on both sides of 2 KiB, 64 KiB and 1 MiB', (sized) => {
  // An encoding adds bytes of its own, so most of the sizes lie just under each limit.
  const around = (limit, step) => Array.from({ length: 1 + 96 / step }, (_, index) => limit + 8 - index * step);
  const sizes = [...around(2 ** 11, 1), ...around(2 ** 16, 4), ...around(2 ** 20, 32)];
  return expectClones(sizes.map((bytes) => ({ sized, bytes })));
});

test('graphs that are on their way to two workers together arrive as clones, and stay so', async () => {
  const runner = startRunner({ minThreads: 2, maxThreads: 2, concurrentTasksPerWorker: 4 });
  const recipes = ['plain data', 'collections'].flatMap(graphsOf);
  const tasks = recipes.flatMap((recipe) => [
    runner.run(null, { name: 'echo', data: make(recipe, new Kit()) }),
    runner.run(null, { name: 'returnMade', data: recipe }),
  ]);
  const outlines = (await Promise.all(tasks)).map(outlineOf);
  expect(outlines).toEqual(
    recipes.flatMap((recipe) => [false, true].map((keeps) => expectedOf(recipe, keeps).outline)),
  );
});

test.each([0, 3000, 100_000])('shared memory stays shared both ways, beside %i characters', async (length) => {
  const [runner, mine, text] = [startRunner(), sharedWords(1), 'x'.repeat(length)];
  const data = { text, deep: [new Map([['counter', mine]])] };
  const result = await runner.run(null, { name: 'exchangeCounters', data });
  const [theirs] = result.deep[0];
  theirs[0] = 7;
  expect([mine[0], await runner.run(null, { name: 'keptCounter' }), result.text]).toEqual([1, 7, text]);
});

test('an error that is not thrown arrives as a native error with its stack', async () => {
  const [runner, data] = [startRunner(), new RangeError('carried')];
  expect(await runner.run(null, { name: 'stackOf', data })).toBe(data.stack);
  const echoed = await runner.run(null, { name: 'echo', data });
  expect([isNativeError(echoed), echoed.stack]).toEqual([true, data.stack]);
});

/** Node 20 has an error of its own for a port, so the expected one is taken from `structuredClone`. */
function refusalOf(value) {
  try {
    structuredClone(value);
  } catch ({ name, code }) {
    return expect.objectContaining({ name, code });
  }
  return expect.unreachable('structuredClone took the value');
}

test.each(Object.keys(REFUSED))('%s fails its own task', async (refused) => {
  const runner = startRunner();
  const expectFailure = async (name, data, value, place) =>
    expect
      .soft(await settled(runner.run(null, { name, data })), `${name}, ${place}`)
      .toEqual({ status: 'threw', value });
  for (const place of Object.keys(PLACES)) {
    const recipe = { refused, place };
    await expectFailure('outline', make(recipe), refusalOf(make(recipe)), place);
    await expectFailure('throwMade', recipe, code('NOT_CLONEABLE'), place);
    // What a handler returns is awaited first, which unwraps a promise and throws for a revoked proxy.
    if (place !== 'alone' || !['a promise', 'a revoked proxy'].includes(refused))
      await expectFailure('returnMade', recipe, code('NOT_CLONEABLE'), place);
  }
  expect(await runner.run(null, { name: 'echo', data: 'next' })).toBe('next');
});
