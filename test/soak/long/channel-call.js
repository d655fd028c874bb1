/* A task that sends on a channel, and closes it with an error. */
import assert from 'node:assert/strict';
import { endingOf } from '../endings.js';
import { CAUSES } from './verdict.js';

/** The receiver gets all that was sent, and then the handler's error, or the caller's if the task failed first. */
export async function receiveFromTask({ count, reads, delay }, round) {
  const channel = round.channelPool.createChannel({ capacity: 1 + (delay % 3) });
  const controller = new AbortController();
  const options = {
    name: 'send',
    data: { channel: channel.share(), count },
    signal: controller.signal,
    grace: Infinity,
  };
  let [got, failure] = [0, undefined];
  const running = round.runner.run(null, options).catch((error) => {
    if (controller.signal.aborted) return assert.equal(error.name, 'AbortError');
    if (!["a worker's death", 'a close'].some((cause) => CAUSES[cause](null, error, round))) throw error;
    failure = error;
    channel.close(error);
  });
  const ending = await endingOf(async () => {
    for (let lease = await channel.receive(); lease !== null; lease = await channel.receive()) {
      assert.equal(lease.payload.toString(), String(got++));
      lease.release();
      // Nobody would close the channel of an aborted task whose worker then died.
      if (got === reads && !round.mayLoseWorkers && failure === undefined) controller.abort();
    }
  });
  await running;
  if (ending !== failure?.message) assert.equal(ending, `Sent ${got}.`);
  round.count("a channel's error");
}
