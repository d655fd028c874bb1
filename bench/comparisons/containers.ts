import assert from 'node:assert/strict';
import { BoundedArray, createPool, t, type ViewOf } from 'slabpool';
import { type Comparison, type Contender, nanosecondsEach, type Sample, sizeLabel } from '../comparison.js';

const COUNT = 4096;
const SUM = (COUNT * (COUNT - 1)) / 2;
const Job = t.struct({ id: t.u32, score: t.f64, samples: t.bounded(t.u32, COUNT) });

/** Other layouts are used first, as in a real program, so that no call site is faster for having seen only one. */
function newJob(): ViewOf<typeof Job> {
  for (const element of [t.u8, t.i16, t.f32, t.f64, t.i32]) {
    const pool = createPool({ item: t.struct({ field: element }), maxCapacity: 1 });
    const [view, list] = [pool.item(pool.create()), BoundedArray.init(element, 100)];
    for (let i = 0; i < 100; i++) {
      list.append(i);
      view.field += list.get(0);
    }
  }
  const pool = createPool({ item: Job });
  return pool.item(pool.create());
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

function element(name: string, title: string, slabpool: Contender, raw: Contender): Comparison {
  const contenders = { slabpool, 'a raw typed array': raw };
  return { id: `list/${name}`, title, unit: 'ns', contenders, targets: [{ beside: ['a raw typed array'], within: 3 }] };
}

function bulk(
  name: string,
  title: string,
  length: number,
  ours: (list: BoundedArray, source: Buffer) => void,
  theirs: (target: Buffer, source: Buffer) => void,
): Comparison {
  const source = Buffer.alloc(length + 3, 5).subarray(3);
  const rounds = 2 ** 29 / length;
  const timed = (step: () => void, last: () => number): Sample => {
    return () => {
      const time = nanosecondsEach(rounds, () => {
        for (let i = 0; i < rounds; i++) step();
      });
      assert.equal(last(), 5);
      return time;
    };
  };
  return {
    id: `list/${name}/${length}`,
    title: `${title}, ${sizeLabel(length)}`,
    unit: 'ns',
    contenders: {
      slabpool: () => {
        const pool = createPool({ slotSize: length + 1 });
        const list = pool.boundedArray(pool.create());
        list.appendNTimes(5, length);
        return timed(
          () => ours(list, source),
          () => list.getLast(),
        );
      },
      'unshared memory': () => {
        const target = Buffer.alloc(length + 1, 5);
        return timed(
          () => theirs(target, source),
          () => target[length],
        );
      },
    },
    targets: [{ beside: ['unshared memory'], within: 1.3 }],
  };
}

export const containers: Comparison[] = [
  element(
    'append',
    'append of a u32 to a list in a slot',
    () =>
      passes(
        newJob().samples,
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
    () => {
      const { samples } = newJob();
      samples.appendSlice(rawWords());
      return passes(
        samples,
        (list) => {
          let sum = 0;
          for (let i = 0; i < COUNT; i++) sum += list.get(i);
          return sum;
        },
        SUM,
      );
    },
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
    () =>
      passes(
        newJob(),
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
  ...[4096, 65_536, 2 ** 20].map((length) =>
    bulk(
      'copy',
      'appendSlice into a slot, with the two sides aligned differently',
      length,
      (list, source) => {
        list.resize(1);
        list.appendSlice(source);
      },
      (target, source) => target.set(source, 1),
    ),
  ),
  ...[65_536, 2 ** 20].map((length) =>
    bulk(
      'shift',
      'insert at the front of a slot, which shifts it by one byte',
      length,
      (list) => {
        list.insert(0, 5);
        list.discardLast();
      },
      (target) => target.copyWithin(1, 0, length),
    ),
  ),
];
