// The checks as tests of Jest or Vitest. `clock` is `jest` or `vi`.
const { join } = require('node:path');
const checksOf = require('./checks.cjs');

module.exports = function defineSuite({ describe, test, beforeEach, afterEach, expect }, clock, library, SlotRunner) {
  const [worker, holder] = [join(__dirname, 'worker.mjs'), join(__dirname, 'holder.mjs')];

  test("the tests are in another realm than Node's built-ins", () => {
    expect(new TextEncoder().encode('').buffer instanceof Object).toBe(false);
  });

  describe.each(['useRealTimers', 'useFakeTimers'])('%s', (useTimers) => {
    beforeEach(() => void clock[useTimers]());
    afterEach(() => void clock.useRealTimers());
    for (const [name, check] of checksOf({ library, SlotRunner, worker, holder })) test(name, check, 60_000);
  });
};
