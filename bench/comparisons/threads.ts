import { type Comparison, contendersOf, type Sample } from '../comparison.js';
import { type Role, startTeam, type TeamData } from '../support/team.js';

type Name = TeamData['contender'];

const MUTEXES: Name[] = ['mutex, sleeping', 'mutex, spinning first'];
const PEER = 'shared-memory-objects';
const BARE = 'bare swaps, nothing shared';
const NAMES: Name[] = ['slabpool', ...MUTEXES, PEER];

/** Wall time from the first start to the last end, over the pairs of create and destroy that all threads did. */
async function throughput(name: Name, roles: Role[]): Promise<Sample> {
  const run = await startTeam(name, roles);
  const makers = roles.filter((role) => role !== 'consume').length;
  const operations = (name === 'slabpool' || name === BARE ? 2 ** 23 : name === PEER ? 2 ** 17 : 2 ** 20) / makers;
  return async () => {
    const shifts = await run(operations);
    const times = shifts.flatMap(({ start, end }) => [start, end]).map((time) => Number(time - shifts[0].start));
    return (Math.max(...times) - Math.min(...times)) / (operations * makers);
  };
}

function contended(threads: number): Comparison {
  // The bare swaps show how far this machine's cores scale at all.
  const scaling = {
    'slabpool on 1 thread': () => throughput('slabpool', ['churn']),
    'bare swaps on 2 threads': () => throughput(BARE, ['churn', 'churn']),
    'bare swaps on 1 thread': () => throughput(BARE, ['churn']),
  };
  return {
    id: `threads/${threads}`,
    title: `create + destroy on ${threads} threads, 16 live each: wall time for each pair`,
    unit: 'ns',
    samples: [2, 5],
    contenders: {
      ...contendersOf(NAMES, (name) => throughput(name, Array(threads).fill('churn'))),
      ...(threads === 2 && scaling),
    },
    targets: [
      { beside: MUTEXES, atLeast: 4 },
      { beside: [PEER], atLeast: 15 },
      ...(threads === 2 ? [{ beside: ['slabpool on 1 thread'], atLeast: 1.7 }] : []),
    ],
  };
}

export const threads: Comparison[] = [
  contended(2),
  contended(8),
  {
    id: 'handoff',
    title: 'one thread creates and another destroys: wall time for each pair',
    unit: 'ns',
    samples: [2, 5],
    contenders: contendersOf(NAMES, async (name) => {
      if (name !== PEER) return throughput(name, ['produce', 'consume']);
      // It walks its list of live blocks on every free, so it gets fewer to do.
      const run = await startTeam(name, ['produce', 'consume']);
      return async () => {
        const [producer, consumer] = await run(2 ** 13);
        return Number(consumer.end - producer.start) / 2 ** 13;
      };
    }),
    targets: [{ beside: MUTEXES, atLeast: 2 }],
  },
  {
    id: 'latency',
    title: 'the 99.9th percentile of one create + destroy on 2 threads, with the clock reads',
    unit: 'ns',
    samples: [2, 5],
    contenders: contendersOf(NAMES, async (name) => {
      const run = await startTeam(name, ['time each', 'time each']);
      return async () => Math.max(...(await run(200_000)).map(({ tail }) => tail));
    }),
    targets: [],
  },
];
