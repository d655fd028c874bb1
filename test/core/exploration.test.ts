import { describe, expect, test } from 'vitest';
import { shippedCore } from '../explorer/core.js';
import { exploreAll, exploreSome } from '../explorer/explore.js';
import { scenarios } from '../explorer/scenarios.js';

const SEED = Number(process.env.SEED ?? 1);

describe.each(scenarios)('$name', (scenario) => {
  const [bound, boundWithKill] = scenario.bounds;
  const world = () => new scenario.World(shippedCore, scenario);

  test(`holds in every interleaving with up to ${bound} preemptions, and in random ones`, () => {
    expect(exploreAll(world(), 'none', bound)).toBeGreaterThan(40);
    exploreSome(world(), 'none', SEED, 200);
  });

  if (boundWithKill !== undefined) {
    test(`recovers from a kill at every step, with up to ${boundWithKill} preemptions, and in random runs`, () => {
      expect(exploreAll(world(), 'kill', boundWithKill)).toBeGreaterThan(40);
      exploreSome(world(), 'kill', SEED, 200);
    });
  }

  if (scenario.cuts) {
    test('is repaired after an exception at every step', () => {
      expect(exploreAll(world(), 'cut', bound)).toBeGreaterThan(40);
    });
  }

  if (!scenario.waits) {
    test('lets the others finish while a thread is stopped at any step', () => {
      expect(exploreAll(world(), 'stop', 1)).toBeGreaterThan(40);
    });
  }
});
