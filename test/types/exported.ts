// Compiled with declarations, against the installed package.
import { ArrayList, createAllocator, createPool, t } from 'slabpool';
import { SlotRunner, slotTask } from 'slabpool/piscina';

export const Job = t.struct({
  numbers: t.struct({ a: t.u8, b: t.i24, c: t.u64, d: t.f32, e: t.bool, f: t.handle }),
  state: t.enum(['new', 'done']),
  names: t.array(t.string(8), 2),
  messages: t.bounded(t.union({ ping: t.struct({}), bytes: t.bounded(t.u8, 4) }), 2),
});
export const pool = createPool({ item: Job });
export const job = pool.item(pool.create());
export const message = job.messages.get(0);
export const handles = pool.createMany(new Float64Array(1));
export const stats = pool.stats();
export const list = ArrayList.init(t.u16, createAllocator({ maxBytes: 64 }));
export const runner = new SlotRunner({ pool });
export const task = slotTask((payload) => payload.state, Job);
export const channel = pool.createChannel();
export const lease = channel.tryReceive();
export const tasks = runner.tasks<{ task: typeof task }>();
export const call = tasks.task;
export const kept = tasks.task(null, { keep: true });
export const results = runner.map([]);
