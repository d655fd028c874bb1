import { FAULT } from './machine.js';

/** A schedule lists the decisions that differ from the default, as `[decision number, choice]`. */
function attempt(world, fault, schedule, decide) {
  try {
    world.run(fault, decide);
  } catch (cause) {
    const replay = JSON.stringify([world.scenario.name, fault, schedule]);
    throw new Error(`${cause.message}\nReplay it: node test/explorer/replay.js '${replay}'`, { cause });
  }
}

/** Runs one schedule. `onOpenDecision` hears of each decision after its last entry. */
export function replay(world, fault, schedule, onOpenDecision = () => {}) {
  let [decision, entry] = [-1, 0];
  attempt(world, fault, schedule, (options) => {
    decision++;
    if (entry === schedule.length) onOpenDecision(decision, options);
    else if (schedule[entry][0] === decision) return schedule[entry++][1];
    return options[0].choice;
  });
}

/** Runs every schedule with at most `bound` preemptions, and with a fault at every step of each. Returns how many. */
export function exploreAll(world, fault, bound) {
  const open = [{ schedule: [], spent: 0 }];
  let runs = 0;
  for (; open.length > 0; runs++) {
    const { schedule, spent } = open.pop();
    replay(world, fault, schedule, (decision, [, ...others]) => {
      for (const { choice, cost } of others) {
        if (spent + cost <= bound) open.push({ schedule: [...schedule, [decision, choice]], spent: spent + cost });
      }
    });
  }
  return runs;
}

/** Runs seeded random schedules, which have many more preemptions than any bound could cover. */
export function exploreSome(world, fault, seed, runs) {
  let state = seed;
  const random = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
  for (let run = 0; run < runs; run++) {
    const schedule = [];
    let decision = -1;
    attempt(world, fault, schedule, (options) => {
      decision++;
      const { choice } = options[random() < 0.15 ? Math.floor(random() * options.length) : 0];
      if (choice === options[0].choice || (choice === FAULT && random() < 0.7)) return options[0].choice;
      schedule.push([decision, choice]);
      return choice;
    });
  }
}
