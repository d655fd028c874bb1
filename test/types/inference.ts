// Compiled, never run.
import {
  ArrayList,
  type ArrayView,
  attach,
  BoundedArray,
  createAllocator,
  createPool,
  Decoder,
  type Handle,
  OwningList,
  Reader,
  t,
  type ValueOf,
} from 'slabpool';
import { SlotRunner, slotTask } from 'slabpool/piscina';
import { expectTypeOf } from 'vitest';

const Colour = t.enum(['red', 'green']);
const Message = t.union({ text: t.string(8), count: t.u64 });
const Job = t.struct({
  id: t.u32,
  on: t.bool,
  next: t.handle,
  colour: Colour,
  point: t.struct({ x: t.f32 }),
  samples: t.bounded(t.f32, 4),
  messages: t.array(Message, 2),
});

const jobs = createPool({ item: Job });
const job = jobs.item(jobs.create());
expectTypeOf(job.id).toEqualTypeOf<number>();
expectTypeOf(job.on).toEqualTypeOf<boolean>();
expectTypeOf(job.next).toEqualTypeOf<Handle>();
expectTypeOf(job.colour).toEqualTypeOf<'red' | 'green'>();
expectTypeOf(job.point.x).toEqualTypeOf<number>();
expectTypeOf(job.samples.slice()).toEqualTypeOf<Float32Array>();
expectTypeOf(job.samples.addOne()).toEqualTypeOf<{ value: number }>();
expectTypeOf(job.messages.slice()).toEqualTypeOf<ArrayView<typeof Message>>();
expectTypeOf(attach(jobs.share(), Job).item(job.next)).toEqualTypeOf(job);
expectTypeOf(Job.toObject(job).samples).toEqualTypeOf<number[]>();
expectTypeOf<ValueOf<typeof Message>>().toEqualTypeOf<
  { tag: 'text'; value: string } | { tag: 'count'; value: bigint }
>();
Job.assign(job, Job.toObject(job));
Job.assign(job, job);

const message = job.messages.get(0);
if (message.tag === 'count') expectTypeOf(message.value).toEqualTypeOf<bigint>();
job.messages.get(1).set('text', 'hi');

// @ts-expect-error: no such field
job.idd = 1;
// @ts-expect-error: no such member
job.colour = 'blue';
// @ts-expect-error: the variant holds a string
message.set('text', 1n);
// @ts-expect-error: a number is not a handle
jobs.destroy(5);
// @ts-expect-error: one of the two
createPool({ slotSize: 8, item: Job });
// @ts-expect-error: only the controller resets
attach(jobs.share()).reset();
// @ts-expect-error: no such event
jobs.on('shrink', (event: { to: number }) => event).emit('grow', { to: 'x' });

jobs.on('recover', (event) => expectTypeOf(event.threadId).toEqualTypeOf<number>());
for (const handle of jobs.createMany(new Float64Array(2))) jobs.destroy(handle);

const allocator = createAllocator({ maxBytes: 1024 });
expectTypeOf(BoundedArray.init(t.u8, 4).slice()).toEqualTypeOf<Buffer>();
expectTypeOf(ArrayList.init(Job, allocator).popOrNull()).toEqualTypeOf<ValueOf<typeof Job> | null>();
expectTypeOf(new OwningList(allocator, ArrayList.init(t.handle)).get(0)).toEqualTypeOf<Handle>();

const reader = Reader.fromBytes(BoundedArray.init(t.u8, 4));
expectTypeOf(reader.readInt(t.u16, 'big')).toEqualTypeOf<number>();
expectTypeOf(reader.readInt(t.i64, 'big')).toEqualTypeOf<bigint>();
expectTypeOf(reader.readEnum(Colour, 'big')).toEqualTypeOf<'red' | 'green'>();
expectTypeOf(Decoder.fromTheirSlice(Buffer.alloc(1)).decode(Colour)).toEqualTypeOf<'red' | 'green'>();
// @ts-expect-error: not an integer
reader.readInt(t.f32, 'big');

const runner = new SlotRunner({ pool: createPool({ slotSize: 8 }), maxThreads: 2 });
expectTypeOf(runner.run('', { read: async (payload) => payload.toString() })).toEqualTypeOf<Promise<string>>();
expectTypeOf(new SlotRunner({ pool: allocator }).run<number>('')).toEqualTypeOf<Promise<number>>();
expectTypeOf(new SlotRunner({ pool: jobs }).run(() => {}, { read: ({ id }) => id })).toEqualTypeOf<Promise<number>>();
slotTask((payload, { pool }) => pool.write(pool.create(), payload.slice()));
slotTask((payload) => expectTypeOf(payload).toEqualTypeOf(job), Job);

const Wave = t.struct(
  { id: t.array(t.u8, 4), rate: t.u32, colour: Colour, samples: t.array(t.i16, 2) },
  { packed: true },
);
const wave = BoundedArray.init(Wave, 1, 1).get(0);
expectTypeOf(wave.rate).toEqualTypeOf<number>();
expectTypeOf(wave.colour).toEqualTypeOf<'red' | 'green'>();
expectTypeOf(wave.id.slice()).toEqualTypeOf<Buffer>();
expectTypeOf(wave.samples.slice().get(0)).toEqualTypeOf<number>();
expectTypeOf(Wave.toObject(wave).samples).toEqualTypeOf<number[]>();
Wave.assign(wave, { id: 'RIFF', rate: 1, colour: 'red', samples: Int16Array.of(1, 2) });
const Padded = t.struct({ samples: t.array(t.i16, 2) }, {});
expectTypeOf(BoundedArray.init(Padded, 1, 1).get(0).samples.slice()).toEqualTypeOf<Int16Array>();
