import assert from 'node:assert/strict';
import { ArrayList, BoundedArray, createPool, type Handle, t, type ViewOf } from 'slabpool';
import { type Comparison, nanosecondsEach, type Sample } from '../comparison.js';

const COUNT = 4096;
const SUM = (COUNT * (COUNT - 1)) / 2;
const Job = t.struct({ id: t.u32, score: t.f64, samples: t.bounded(t.u32, COUNT) });

type JobView = ViewOf<typeof Job>;

/** Other layouts are used first, as in a real program, so that no call site is faster for having seen only one. */
function useOtherLayouts(): void {
  for (const element of [t.u8, t.i16, t.f32, t.f64, t.i32]) {
    const pool = createPool({ item: t.struct({ field: element }), maxCapacity: 1 });
    const [view, list, growing] = [pool.item(pool.create()), BoundedArray.init(element, 100), ArrayList.init(element)];
    for (let i = 0; i < 100; i++) {
      list.append(i);
      view.field += list.get(0);
      growing.append(i);
    }
  }
}

/** A view that has been moved, in a pool that has grown since its first use. */
function newJob(): JobView {
  const pool = createPool({ item: Job });
  const job = pool.item(pool.create());
  job.samples.clear();
  pool.preheat(100);
  pool.item(pool.createMany(new Float64Array(100))[99], job).samples.appendSlice(rawWords());
  return job;
}

/** The same layout and kind of list are also in use in another pool, on the heap and in a union. */
function jobAmongOthers(): JobView {
  const variant = BoundedArray.init(t.union({ job: Job }), 1, 1).get(0).value;
  for (const other of [newJob(), BoundedArray.init(Job, 1, 1).get(0), variant]) {
    other.samples.clear();
    for (let i = 0; i < 100; i++) {
      other.id = i;
      other.samples.append(other.id);
      other.samples.set(i, other.samples.get(0));
    }
  }
  return newJob();
}

function jobAfterErrors(): JobView {
  const job = newJob();
  for (let i = 0; i < 100; i++) {
    job.id = job.samples.pop();
    job.samples.append(job.id + job.samples.get(0));
    assert.throws(() => job.samples.append(0));
    assert.throws(() => job.samples.get(COUNT));
    assert.throws(() => Object.assign(job, { id: -1 }));
  }
  return job;
}

function rawWords(): Uint32Array {
  return new Uint32Array(new SharedArrayBuffer(COUNT * 4)).map((_, i) => i);
}

/** The subject is an argument of `pass`, so that neither side is compiled against a constant. */
function passes<Subject>(subject: Subject, pass: (subject: Subject) => number, expected: number): Sample {
  return () =>
    nanosecondsEach(COUNT * 1000, () => {
      for (let i = 0; i < 1000; i++) if (pass(subject) !== expected) assert.fail('wrong result');
    });
}

function element(name: string, title: string, ours: (job: JobView) => Sample, raw: () => Sample): Comparison {
  const after = (makeJob: () => JobView) => (): Sample => {
    useOtherLayouts();
    return ours(makeJob());
  };
  const contenders = {
    slabpool: after(newJob),
    'slabpool, among other uses': after(jobAmongOthers),
    'slabpool, after caught errors': after(jobAfterErrors),
    'a raw typed array': raw,
  };
  const targets = [{ subject: 'slabpool, among other uses', beside: ['slabpool'], within: 1.15 }];
  return { id: `list/${name}`, title, unit: 'ns', contenders, targets };
}

/** The work of a small program: count the samples that rise above the one before. */
const filter = element(
  'filter',
  'a pass that compares neighbouring samples',
  (job) =>
    passes(
      job.samples,
      (list) => {
        let rises = 0;
        for (let i = 1; i < COUNT; i++) if (list.get(i) > list.get(i - 1)) rises++;
        return rises;
      },
      COUNT - 1,
    ),
  () =>
    passes(
      rawWords(),
      (words) => {
        let rises = 0;
        for (let i = 1; i < COUNT; i++) if (words[i] > words[i - 1]) rises++;
        return rises;
      },
      COUNT - 1,
    ),
);

/** Every task makes one of these on each thread. */
const making: Comparison = {
  id: 'list/view',
  title: 'a view of a slot',
  unit: 'ns',
  contenders: {
    "a slot's BoundedArray": () => {
      const pool = createPool({ slotSize: 256 });
      return viewing(pool.create(), (handle) => pool.boundedArray(handle));
    },
    "a struct's view": () => {
      const pool = createPool({ item: Job });
      return viewing(pool.create(), (handle) => pool.item(handle));
    },
    "a struct's view, moved": () => {
      const pool = createPool({ item: Job });
      const view = pool.item(pool.create());
      return viewing(pool.create(), (handle) => pool.item(handle, view));
    },
  },
  targets: [],
};

function viewing(handle: Handle, view: (handle: Handle) => object): Sample {
  useOtherLayouts();
  return () => {
    let last: object | undefined;
    const time = nanosecondsEach(200_000, () => {
      for (let i = 0; i < 200_000; i++) last = view(handle);
    });
    assert.equal(JSON.stringify(last), JSON.stringify(view(handle)));
    return time;
  };
}

export const elements: Comparison[] = [
  element(
    'append',
    'append of a u32 to a list in a slot',
    (job) =>
      passes(
        job.samples,
        (list) => {
          list.clear();
          for (let i = 0; i < COUNT; i++) list.append(i);
          return list.length;
        },
        COUNT,
      ),
    () =>
      passes(
        rawWords(),
        (words) => {
          let length = 0;
          for (let i = 0; i < COUNT; i++) words[length++] = i;
          return length;
        },
        COUNT,
      ),
  ),
  element(
    'get',
    'get of a u32 from a list in a slot',
    (job) =>
      passes(
        job.samples,
        (list) => {
          let sum = 0;
          for (let i = 0; i < COUNT; i++) sum += list.get(i);
          return sum;
        },
        SUM,
      ),
    () =>
      passes(
        rawWords(),
        (words) => {
          let sum = 0;
          for (let i = 0; i < COUNT; i++) sum += words[i];
          return sum;
        },
        SUM,
      ),
  ),
  element(
    'field',
    'a write and a read of a u32 field',
    (view) =>
      passes(
        view,
        (job) => {
          let sum = 0;
          for (let i = 0; i < COUNT; i++) {
            job.id = i;
            sum += job.id;
          }
          return sum;
        },
        SUM,
      ),
    () =>
      passes(
        rawWords(),
        (words) => {
          let sum = 0;
          for (let i = 0; i < COUNT; i++) {
            words[1] = i;
            sum += words[1];
          }
          return sum;
        },
        SUM,
      ),
  ),
  filter,
  making,
];
