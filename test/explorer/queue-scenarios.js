/* As in scenarios.js. `capacity` is the channel's, and a capacity of 1 is a ring of two cells. It starts at `position`. */
import { BoardWorld, ChannelWorld } from './queue-world.js';

const idle = () => {};

/** Leaves these letters queued. */
function queue(user, letters) {
  for (const letter of letters) user.send(letter, user.lease());
}

/** Receives one slot, and sends it again as `letter`. */
function relay(user, letter) {
  const handle = user.receive();
  if (handle > 0 && !user.send(letter, handle)) user.release(handle);
}

const channels = [
  {
    name: 'two senders race for one cell',
    capacity: 2,
    bounds: [2, 1],
    setUp: (first, second) => ({ a: first.lease(), A: second.lease() }),
    threads: [(user, { a }) => user.must(user.send('a', a)), (user, { A }) => user.must(user.send('A', A))],
  },
  {
    name: 'two senders race for the last place',
    capacity: 1,
    bounds: [2, 1],
    cuts: true,
    setUp: (first, second) => ({ a: first.lease(), A: second.item('A') }),
    threads: [(user, { a }) => user.send('a', a), (user, { A }) => user.send('A', A)],
  },
  {
    name: 'two senders overfill a ring whose positions pass 2^31',
    capacity: 1,
    position: 2 ** 31 - 1,
    bounds: [2, 1],
    setUp: (first, second) => ({ first: queue(first, 'a'), b: first.lease(), A: second.lease() }),
    threads: [(user, { b }) => user.send('b', b), (user, { A }) => [user.send('A', A), user.receive()]],
  },
  {
    name: 'an item of the last generation is sent',
    capacity: 1,
    bounds: [2, 1],
    cuts: true,
    setUp: (user) => ({ a: user.itemOfLastGeneration('a') }),
    threads: [(user) => user.receive(), (user, { a }) => user.must(user.send('a', a))],
  },
  {
    name: 'two threads send one item',
    capacity: 2,
    bounds: [2, 1],
    setUp: (user) => ({ a: user.item('a') }),
    threads: Array(2).fill((user, { a }) => user.send('a', a)),
  },
  {
    name: 'two receivers race',
    capacity: 2,
    bounds: [3, 2],
    cuts: true,
    setUp: (user) => queue(user, 'ab'),
    threads: Array(2).fill((user) => user.must(user.receive())),
  },
  {
    name: 'a sender, a receiver, and a lease that is sent',
    capacity: 1,
    bounds: [2, 1],
    cuts: true,
    setUp: (_, second) => ({ a: second.lease() }),
    threads: [(user) => [user.receive(), user.receive()], (user, { a }) => user.must(user.send('a', a))],
  },
  {
    name: 'a receiver stops before it moves the head',
    capacity: 1,
    bounds: [2, 1],
    setUp: (user) => ({ first: queue(user, 'a'), b: user.lease() }),
    threads: [
      (user, { b }) => {
        const isTaken = (user.core.classes[0].slots.stateOf(0) & 0x700) !== 0x500;
        user.must(user.send('b', b) || !isTaken);
      },
      (user) => user.receive(),
    ],
  },
  {
    name: 'the ring comes round under a receiver',
    capacity: 3,
    bounds: [2, 0],
    setUp: (user) => queue(user, 'abc'),
    threads: [(user) => user.must(user.receive()), (user) => [...'de'].map((letter) => relay(user, letter))],
  },
  {
    name: 'the ring comes round under a sender',
    capacity: 3,
    bounds: [1, 0],
    setUp: (user, second) => ({ first: queue(second, 'a'), A: user.lease() }),
    threads: [
      (user, { A }) => user.must(user.send('A', A)),
      (user) => [...'bcdef'].map((letter) => relay(user, letter)),
    ],
  },
  {
    name: 'a slot is sent again under a receiver',
    capacity: 3,
    bounds: [2, 1],
    setUp: (user) => queue(user, 'ab'),
    threads: [(user) => [user.receive(), user.receive()], (user) => relay(user, 'c')],
  },
  {
    name: 'a send against a close',
    capacity: 1,
    bounds: [2, 1],
    setUp: (_, second) => ({ a: second.item('a') }),
    threads: [(user) => [user.close(), user.receive()], (user, { a }) => user.send('a', a)],
  },
  {
    name: 'a send against a close with an error',
    capacity: 1,
    bounds: [2, 1],
    setUp: (user) => ({ a: user.item('a') }),
    threads: [(user, { a }) => [user.send('a', a), user.receive()], (user) => user.close('failed')],
  },
  ...[
    { name: 'two closes with errors race', first: 'one error' },
    { name: 'a normal close races one with an error', first: null },
    { name: 'two closes race for the last room for a message', first: 'one error', messageRoom: 4 },
  ].map(({ first, ...scenario }) => ({
    ...scenario,
    capacity: 1,
    bounds: [2, 2],
    threads: [first, 'another'].map((message) => (user) => [user.close(message), user.receive()]),
  })),
  {
    name: 'a receiver waits for a close with an error',
    capacity: 1,
    bounds: [2, 1],
    waits: true,
    threads: [idle, (user) => user.close('failed'), (user) => user.receive('block')],
  },
  {
    name: 'a reset against a send and a receive',
    capacity: 2,
    bounds: [1, 1],
    setUp: (user) => ({ first: queue(user, 'a'), b: user.item('b') }),
    threads: [(user) => user.reset(), (user, { b }) => [user.send('b', b), user.release(user.receive())]],
  },
  ...['block', 'await'].flatMap((how) => [
    {
      name: `a receiver waits (${how}) for a sender that may die`,
      capacity: 1,
      bounds: [how === 'block' ? 2 : 1, 1],
      waits: true,
      setUp: (_, second) => ({ a: second.lease() }),
      threads: [idle, (user, { a }) => user.send('a', a), (user) => user.receive(how)],
    },
    {
      name: `a sender waits (${how}) for a receiver that may die`,
      capacity: 1,
      bounds: [how === 'block' ? 2 : 1, 1],
      waits: true,
      setUp: (user, second) => ({ first: queue(user, 'a'), b: second.lease() }),
      threads: [idle, (user, { b }) => user.send('b', b, how), (user) => user.receive()],
    },
  ]),
  {
    name: 'a receiver waits for a close',
    capacity: 1,
    bounds: [2, 1],
    waits: true,
    threads: [idle, (user) => user.close(), (user) => user.receive('block')],
  },
  {
    name: 'a sender that stops does not swallow the wake-up of the next',
    capacity: 2,
    bounds: [1],
    setUp: (user, second) => ({ a: second.lease(), A: user.lease() }),
    threads: [
      (user, { A }) => user.after(1).send('A', A),
      (user, { a }) => user.send('a', a),
      (user) => user.receive('block'),
    ],
  },
  {
    name: 'a receiver that stops does not keep a sender asleep',
    capacity: 1,
    bounds: [1],
    setUp: (user, _, third) => ({ first: queue(user, 'a'), b: third.lease() }),
    threads: [(user) => user.after(1).receive(), (user) => user.receive(), (user, { b }) => user.send('b', b, 'block')],
  },
];

const servers = [(user) => user.serve(true), (user) => user.serve(false)];

const boards = [
  {
    name: 'two servers and one task',
    bounds: [1, 0],
    waits: true,
    threads: [(user) => [user.post(0, 1), user.awaitResult(0), user.close()], ...servers],
  },
  {
    name: 'a task is withdrawn, and its record used again',
    bounds: [2],
    waits: true,
    threads: [
      (user) => {
        user.post(0, 1);
        const hasStarted = [0x100, 0x300].includes(user.withdraw(0, 1));
        if (!hasStarted) user.post(0, 2);
        user.awaitResult(0);
        user.close();
      },
      servers[0],
    ],
  },
];

export const queueScenarios = [
  ...channels.map((scenario) => ({ ...scenario, World: ChannelWorld })),
  ...boards.map((scenario) => ({ ...scenario, World: BoardWorld })),
];
