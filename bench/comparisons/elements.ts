import assert from 'node:assert/strict';
import { ArrayList, BoundedArray, createPool, t, type ViewOf } from 'slabpool';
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

function jobInSecondPool(): JobView {
  newJob();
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
    nanosecondsEach(COUNT * 4000, () => {
      for (let i = 0; i < 4000; i++) if (pass(subject) !== expected) assert.fail('wrong result');
    });
}

function element(name: string, title: string, ours: (job: JobView) => Sample, raw: () => Sample): Comparison {
  const after = (makeJob: () => JobView) => (): Sample => {
    useOtherLayouts();
    return ours(makeJob());
  };
  const contenders = {
    slabpool: after(newJob),
    'slabpool, with a second such pool': after(jobInSecondPool),
    'slabpool, after caught errors': after(jobAfterErrors),
    'a raw typed array': raw,
  };
  const targets = Object.keys(contenders)
    .slice(0, -1)
    .map((subject) => ({ subject, beside: ['a raw typed array'], within: 3 }));
  return { id: `list/${name}`, title, unit: 'ns', contenders, targets };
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
];
