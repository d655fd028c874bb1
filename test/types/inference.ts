// Compiled, never run.
import {
  ArrayList,
  type ArrayView,
  attach,
  attachChannel,
  BoundedArray,
  createAllocator,
  createPool,
  Decoder,
  fillSlots,
  type Handle,
  type Layout,
  type Lease,
  OwningList,
  type Pool,
  Reader,
  t,
  type ValueOf,
} from 'slabpool';
import { SlotRunner, type SlotRunnerOptions, slotTask, type TaskContext } from 'slabpool/piscina';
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

const worker = {
  resize: slotTask(async (payload, { data }: { data: { width: number } }) => ({ payload, area: data.width })),
  dot: slotTask((_, { parts }: TaskContext<undefined, Pool, { a: Float32Array; b: Uint8Array }>) => parts.a[0]),
  plain: slotTask((payload, { parts: { a } }) => payload.as(Float64Array)[0] + a.length > 0),
  helper: (value: unknown) => value,
};
const tasks = new SlotRunner({ maxWaiting: 8, dispatch: 'shared' }).tasks<typeof worker>();
const [pixels, data] = [new Uint8ClampedArray(4), { width: 64 }];
expectTypeOf(await tasks.resize(pixels, { data })).toEqualTypeOf<{ payload: Buffer; area: number }>();
expectTypeOf(await tasks.resize(null, { data, read: (_, { area }) => `${area}` })).toEqualTypeOf<string>();
expectTypeOf(await tasks.dot({ a: new Float32Array(1), b: Buffer.of() })).toEqualTypeOf<number>();
const kept = await tasks.plain(new ArrayBuffer(8), { keep: true });
expectTypeOf(kept.value).toEqualTypeOf<boolean>();
expectTypeOf(kept.lease.payload).toEqualTypeOf<BoundedArray>();
expectTypeOf(await tasks.plain(kept.lease)).toEqualTypeOf<boolean>();
// @ts-expect-error: misspelt
tasks.resise(pixels, { data });
// @ts-expect-error: no task
tasks.helper(pixels);
// @ts-expect-error: wrong data
tasks.resize(pixels, { data: { width: '64' } });
// @ts-expect-error: missing data
tasks.resize(pixels);
// @ts-expect-error: a wrong part
tasks.dot({ a: new Float64Array(1), b: Buffer.of() });
// @ts-expect-error: no parts
tasks.dot(pixels);
// @ts-expect-error: a wrong result
(await tasks.plain('')) satisfies string;

const Point = t.struct({ x: t.f64 });
const points = createPool({ item: Point });
const pointTasks = new SlotRunner({ pool: points }).tasks<{ x: typeof getX }>();
const getX = slotTask(({ x }) => x, Point);
expectTypeOf(await pointTasks.x({ x: 1 })).toEqualTypeOf<number>();
// @ts-expect-error: not of the layout
pointTasks.x({ y: 1 });
expectTypeOf(points.lease().payload.x).toEqualTypeOf<number>();
expectTypeOf(points.createChannel().tryReceive()?.payload.x).toEqualTypeOf<number | undefined>();
expectTypeOf(attachChannel(points.createChannel().share(), Point).receiveSync()?.payload.x).toEqualTypeOf<
  number | undefined
>();
points.lease() satisfies Lease;
allocator.createChannel().pool.lease(8);
for await (const result of runner.map<number>(['a'], { stopOnError: false })) {
  // @ts-expect-error A failed task has no value.
  result.value;
  if (result.failed) expectTypeOf(result.error).toBeUnknown();
  else expectTypeOf(result.value).toBeNumber();
}
for await (const { value } of runner.map<number>(['a'], { stopOnError: true })) expectTypeOf(value).toBeNumber();
for await (const { value } of runner.mapFile<number>('a', { delimiter: 10, header: true }))
  expectTypeOf(value).toBeNumber();
for await (const result of runner.mapFile<number>('a', { stopOnError: false }))
  expectTypeOf(result.failed).toBeBoolean();
process.stdin.pipe(runner.transform({ size: 1, objectMode: true, stopOnError: false })).pipe(process.stdout);
// @ts-expect-error Only a stream has a mode.
runner.mapFile('a', { objectMode: true });
for await (const { payload, value } of runner.map<number>(fillSlots(runner.pool, process.stdin))) {
  expectTypeOf([payload.length, value]).toEqualTypeOf<number[]>();
}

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

// A runner's pool has the type that it was given, and an annotation with one type argument takes any runner.
expectTypeOf(new SlotRunner({ pool: jobs }).pool).toEqualTypeOf(jobs);
expectTypeOf(new SlotRunner({ pool: allocator }).pool).toEqualTypeOf(allocator);
runner.pool.preheat(1);
[runner, new SlotRunner({ pool: allocator }), new SlotRunner({ maxBytes: 64, timeout: 5 })] satisfies SlotRunner[];
[new SlotRunner({ pool: jobs }), new SlotRunner<typeof Job>({ pool: jobs })] satisfies SlotRunner<typeof Job>[];
export class JobRunner extends SlotRunner<typeof Job> {}
export const runnerOf = <L extends Layout | undefined>(options: SlotRunnerOptions<L>): SlotRunner<L> =>
  new SlotRunner(options);
export const onPool = (options: Omit<SlotRunnerOptions, 'pool'>): SlotRunner =>
  new SlotRunner({ ...options, pool: allocator });
export const ofSize = (maxBytes?: number): SlotRunner => new SlotRunner({ maxBytes });
new SlotRunner({ pool: allocator, maxBytes: undefined });
// A variable that begins with a runner's own allocator may later take a runner with a pool.
export let reassigned = new SlotRunner({ maxBytes: 64 });
reassigned = runner;
// @ts-expect-error: maxBytes is the size of the runner's own allocator
new SlotRunner({ pool: allocator, maxBytes: 64 });
// @ts-expect-error: an allocator does not preheat
new SlotRunner({ pool: allocator }).pool.preheat(1);
// @ts-expect-error: misspelt
new SlotRunner({ pool: jobs, maxThread: 1 });

// A pool and an allocator lend slots by the same calls.
const either = new SlotRunner({}).pool;
[
  either.lease(),
  either.lease(8),
  await either.acquire({ timeout: 1 }),
  either.acquireSync(8, { timeout: 1 }),
] satisfies Lease<BoundedArray>[];
slotTask(async (_, { pool }) => [await pool.acquire(), await pool.acquire(100), pool.create(100)]);

expectTypeOf(points.create({ x: 1 })).toEqualTypeOf<Handle>();
expectTypeOf(points.tryCreate({ x: 1 })).toEqualTypeOf<Handle | null>();
expectTypeOf([1, 2].map(points.create)).toEqualTypeOf<Handle[]>();
// @ts-expect-error: not of the layout
points.create({ y: 1 });

const Position = t.array(t.f32, 3);
const bodies = createPool({ item: t.struct({ position: Position }) });
const body = bodies.item(bodies.create({ position: [1, 2, 3] }));
Position.assign(body.position, [4, 5, 6]);

// A generator's values are typed as they arrive, and only `stream` can read them.
export const generators = {
  pages: slotTask(function* (payload, { data, signal }: { data: number; signal: AbortSignal }) {
    signal.throwIfAborted();
    yield { page: data, bytes: payload };
  }),
  lines: slotTask(async function* (_, { signal }) {
    expectTypeOf(signal).toEqualTypeOf<AbortSignal>();
    yield 'line';
  }),
  list: slotTask(() => [1]),
  loose: slotTask(() => JSON.parse('1')),
  fails: slotTask((): never => process.exit()),
};
const streams = runner.tasks<typeof generators>();
expectTypeOf(streams.pages.stream('', { data: 1, grace: 5 })).toEqualTypeOf<
  AsyncIterableIterator<{ page: number; bytes: Buffer }>
>();
expectTypeOf(streams.lines.stream(null)).toEqualTypeOf<AsyncIterableIterator<string>>();
expectTypeOf(streams.list.stream(null)).toEqualTypeOf<AsyncIterableIterator<number[]>>();
expectTypeOf(runner.stream<Date>(null)).toEqualTypeOf<AsyncIterableIterator<Date>>();
[streams.list(null), streams.loose(null), streams.fails(null)] satisfies Promise<unknown>[];
// @ts-expect-error: a generator is not run
streams.lines(null);
// @ts-expect-error: its data is missing
streams.pages.stream('');
