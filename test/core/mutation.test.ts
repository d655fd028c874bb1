// Shows that the exploration can fail: each of these breaks the core in one place, and must be caught.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { shippedCore } from '../explorer/core.js';
import { exploreAll, replay } from '../explorer/explore.js';
import { mutate } from '../explorer/mutate.js';
import { queueMutants } from '../explorer/queue-mutants.js';
import { scenarios } from '../explorer/scenarios.js';
import { fixture, root, runProgram, tempFolder, until } from '../helpers.js';

const mutants = [
  {
    name: 'the ABA tag is removed',
    edit: ['(head >> 26n) + 1n', '0n'],
    scenario: 'refill while the same slot returns to the top',
    failure: /free list|two holders|twice/,
  },
  {
    name: "create's swap is a plain store",
    edit: [/swap\(at, cached, (.+?)\) === cached/, '(words[at] = $1)'],
    scenario: 'the owner and a thief want one cached slot',
    failure: /twice|two holders/,
  },
  {
    name: "destroy's swap is a plain store",
    edit: [/swap\(([^,]+), item, cached\) === item/, 'words[$1] === item && (words[$1] = cached)'],
    scenario: 'racing destroys',
    failure: /both succeeded/,
  },
  {
    name: "the head's swap is a plain store",
    edit: [
      /Atomics\.compareExchange\(this\.#head, 0, head, (nextHead\(head, link\))\) === head/,
      '(Atomics.store(this.#head, 0, $1), true)',
    ],
    scenario: 'refill while the same slot returns to the top',
    failure: /free list|two holders|twice/,
  },
  {
    name: 'recovery is skipped',
    edit: ['recoverSeat(core, seat) {', '$& return;'],
    scenario: 'recovery beside a running thread',
    fault: 'kill',
    failure: /lost|lease|nobody can know/,
  },
  {
    name: 'recovery does not rebuild',
    edit: ['if (diedInside)', 'if (false)'],
    scenario: 'flush against a thief',
    fault: 'kill',
    failure: /lost|free list/,
  },
  {
    name: 'a failed search is not repeated',
    edit: ['if (version !== before) continue;', ''],
    scenario: 'a slot moves behind the search',
    failure: /create failed while a slot was free/,
  },
  {
    name: 'a waiter does not look again after arming',
    edit: [/(const ticket = core\.arm\(\);)\s+(const handle = attempt\(turn\);)/, '$2 $1'],
    scenario: 'a waiter against a fast destroy',
    failure: /waits for ever/,
  },
  {
    name: 'an asynchronous waiter does not look again after arming',
    edit: [/(const ticket = source\.arm\(\);)\s+source\.serve\(\);/, '$1'],
    scenario: 'an asynchronous waiter against a fast destroy',
    failure: /waits for ever/,
  },
  {
    name: "a search ignores the caches' version",
    edit: ['version = caches.version()', 'version = 0'],
    scenario: 'a slot moves twice behind the search',
    failure: /create failed while a slot was free/,
  },
  {
    name: 'the slow path raises no version',
    edit: ['bumpVersion() {', '$& return;'],
    scenario: 'a slot moves twice behind the search',
    failure: /create failed while a slot was free/,
  },
  {
    name: 'a repair keeps the slot that nobody heard of',
    edit: ['this.undo?.();', ''],
    scenario: 'calls that are cut short',
    fault: 'cut',
    bound: 0,
    failure: /nobody can know/,
  },
  {
    name: 'a trim does not hold the slots whose pages go',
    edit: ['free.idle.seize(end)', 'free.idle.has(end)'],
    also: ['free.idle.putBack(start, end);', ''],
    scenario: 'a trim against creates',
    failure: /lost its bytes/,
  },
  {
    name: 'a search does not wait for a trim',
    edit: ['if ((trimStep & 1) === 0) break;', 'break;'],
    scenario: 'a trim against creates',
    failure: /create failed while a slot was free/,
  },
  {
    name: 'generations are not saved when their words go',
    edit: ['slab.generations.save(group);', ';'],
    scenario: 'returning what a reset dropped, against growth',
    failure: /given out twice/,
  },
  {
    name: 'a commit does not wait for threads inside the gate',
    edit: [/isClear = this\.#awaitClear\(.+\);/, 'isClear = true;'],
    scenario: 'reset against a lease',
    failure: /lease|handed out|lost/,
  },
  {
    name: 'a lease from the cache ignores a shut gate',
    edit: [/(this\.#activityAt, marks\)) & 14/, '$1 & 0'],
    scenario: 'reset against a lease from the cache',
    failure: /lease/,
  },
  {
    name: 'a create leaves the gate before its slot is ready',
    edit: ['gate.unmark(0, busy);', ''],
    also: ['this.#fill?.(slot);', 'gate.unmark(0, busy);'],
    scenario: 'a create that clears a length, against a reset and the next holder',
    failure: /another's item|never handed out|wrong creator|item was lost/,
  },
  {
    name: 'a create that loses its cached slot keeps the budget',
    edit: ['if (isPaid) budget.refund(this.#cost);', ''],
    scenario: 'a thief and a racing destroy under a budget',
    bound: 2,
    failure: /budget shows/,
  },
  {
    name: 'a release wakes nobody',
    edit: ['announceIf(mayBeWanted) {', '$& return;'],
    scenario: 'two waiters share one slot',
    failure: /waits for ever/,
  },
  {
    name: 'the gate is a lock',
    edit: ['enter() {', 'enter() { while (Atomics.compareExchange(this.#words, 1, 0, 1) !== 0);'],
    also: ['stepOut(leasesGained) {', 'stepOut(leasesGained) { Atomics.store(this.#words, 1, 0);'],
    scenario: 'two threads grow',
    fault: 'stop',
    bound: 0,
    failure: /makes no progress/,
  },
];

test.each([...mutants, ...queueMutants])(
  'the exploration fails when $name',
  ({ edit, also, scenario: name, fault = 'none', bound, failure }) => {
    const source = also ? mutate(shippedCore, edit, also) : mutate(shippedCore, edit);
    const scenario = scenarios.find((candidate) => candidate.name === name);
    let message = '';
    try {
      exploreAll(new scenario.World(source, scenario), fault, bound ?? scenario.bounds[fault === 'none' ? 0 : 1]);
    } catch (error) {
      message = error.message;
    }
    expect(message.split('\n')[0]).toMatch(failure);
    const [, , schedule] = JSON.parse(message.match(/'(\[.*\])'$/)[1]);
    expect(() => replay(new scenario.World(source, scenario), fault, schedule)).toThrow(message);
  },
);

test("a worker's worker is lost if the inbox is not drained before its parent's exit is noted", async () => {
  const folder = tempFolder();
  cpSync(join(root, 'dist'), folder, { recursive: true, filter: (path) => !path.endsWith('types') });
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  const leasesLeft = async () =>
    (await runProgram(process.execPath, [fixture('unread-inbox.js'), join(folder, 'index.js')])).stdout;
  expect(await leasesLeft()).toBe('0\n');
  const source = readFileSync(join(folder, 'shared.js'), 'utf8');
  writeFileSync(join(folder, 'shared.js'), source.replace('while (inbox !== null)', 'while (false)'));
  // On a busy machine the exit may not be due yet when the controller looks.
  await until(async () => (await leasesLeft()) === '1\n');
});
