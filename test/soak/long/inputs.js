/* The inputs of the calls. Each that ends well leaves its task's mark in the slot. */
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { ReadableStream } from 'node:stream/web';
import { setTimeout as sleep } from 'node:timers/promises';
import { SLOT_SIZE, stamp } from '../rules.js';
import { markOf } from './ledger.js';

/** Returns the input, and `isLetGo`, which must come true once a call that has begun is over. */
export function inputOf(plan, round) {
  const bytes = Buffer.alloc(SLOT_SIZE);
  stamp(bytes, markOf(plan.id));
  if (plan.input === 'bytes') return { input: bytes, isLetGo: () => true };
  return plan.input.endsWith('fill') ? fillOf(plan, round, bytes) : uploadOf(plan, bytes);
}

/** One that stalls goes on writing after its signal has aborted, when its task has failed already. */
function fillOf({ id, input: kind, linger }, round, contents) {
  let isFilling = false;
  const input = async (payload, { signal }) => {
    isFilling = true;
    payload.appendSlice(contents);
    const bytes = payload.slice();
    if (kind === 'stalled fill') {
      if (!signal.aborted) await once(signal, 'abort');
      round.count("a fill function's signal");
    }
    for (let left = linger; left > 0; left--) {
      await sleep(1);
      round.ledger.touch(id, bytes, markOf(id));
    }
    isFilling = false;
  };
  return { input, isLetGo: () => !isFilling };
}

function uploadOf({ id, input: kind, delay, linger, isWeb }, bytes) {
  const chunks = [bytes.subarray(0, 1 + delay), bytes.subarray(1 + delay)];
  if (kind === 'long upload') chunks.push(Buffer.of(0));
  /** Resolves to null at the end. */
  const nextChunk = async () => {
    if (linger > 0) await sleep(1);
    if (kind === 'failing upload' && chunks.length === 1) throw new Error(`Upload ${id} failed.`);
    if (kind === 'stalled upload' && chunks.length === 1) await new Promise(() => {});
    return chunks.shift() ?? null;
  };
  return isWeb ? webStreamOf(nextChunk) : readableOf(nextChunk);
}

function readableOf(nextChunk) {
  const read = () =>
    nextChunk().then(
      (chunk) => input.push(chunk),
      (error) => input.destroy(error),
    );
  const input = new Readable({ read });
  return { input, isLetGo: () => input.destroyed };
}

function webStreamOf(nextChunk) {
  const pull = async (controller) => {
    const chunk = await nextChunk();
    if (chunk === null) controller.close();
    else controller.enqueue(chunk);
  };
  const input = new ReadableStream({ pull });
  return { input, isLetGo: () => !input.locked };
}
