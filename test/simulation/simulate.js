import { setImmediate } from 'node:timers/promises';
import { Machine } from './machine/machine.js';
import { nodeOf } from './machine/node.js';
import { releaseRealms } from './machine/realm.js';
import { STOPPED, Thread } from './machine/thread.js';
import { Model } from './model/model.js';
import { Progress } from './model/progress.js';
import { Modules } from './modules.js';
import { planOf } from './plan.js';
import { Program } from './program.js';
import { Random } from './random.js';
import { perform } from './script.js';

/** One run. It takes over the process's handling of stray errors meanwhile, so run it in a process of its own. */
export async function simulate(seed, mix) {
  const random = new Random(seed);
  const plan = planOf(random, mix);
  const machine = new Machine(random, { preemption: plan.preemption, blocks: plan.atomics === 'sync' });
  const model = new Model(machine, plan);
  const [modules, progress] = [new Modules(model, plan), new Progress(model)];
  const boot = nodeOf(
    {
      require: (thread, path) => modules.require(thread, path),
      import: (thread, path) => modules.import(thread, path),
      printed: (text) => model.output.add(text),
      created: (worker) => model.created(worker),
      terminating: (thread) => model.ending(thread, 'runner'),
      dying: (thread) => model.ending(thread, 'itself'),
      stopped: (thread) => model.stopped(thread),
      exited: (thread) => model.exited(thread),
    },
    plan,
  );
  const onUncaught = (error) => machine.fail(`An exception was not caught: ${error?.stack}`);
  const caller = new Thread(machine, onUncaught);
  boot(caller);
  perform(new Program(model, caller), model, caller);
  machine.onQuiet = (until) => progress.check(until);
  machine.runUntil(() => false);

  // Node reports these only now. A thread that was stopped in mid-step leaves rejections that a real one would not.
  const onRejection = (error) => error === STOPPED || onUncaught(error);
  process.on('unhandledRejection', onRejection).on('uncaughtException', onRejection);
  await setImmediate();
  process.off('unhandledRejection', onRejection).off('uncaughtException', onRejection);
  releaseRealms();
  return { plan, failure: machine.failure, story: machine.story, reached: model.reached };
}
