import { MessageChannel } from 'node:worker_threads';
import { move } from 'piscina';
import { IS_DENO } from '../../location.js';
import { deliver } from '../../values/outcome.js';
import { yieldToEventLoop } from '../../waiting/time-slice.js';
import { isPrimitiveResult, parcelOf, type TaskMessage } from './perform.js';

/** Up to this weight, cloning an outcome twice costs less than a port. */
const LIGHT = 16_384;

/** A value that piscina fails to clone kills its worker. So it gets one that has been cloned, or a port that holds one. */
export const toReply: TaskMessage['settle'] = (value, failed, slot) => {
  if (!failed && slot !== null && isPrimitiveResult(value)) return value;
  const parcel = parcelOf(value, failed, slot);
  const { outcome, transfers, weight } = parcel;
  if (transfers.length === 0) {
    if (ArrayBuffer.isView(outcome.value) && outcome.value.byteLength > 0) return outcome;
    if (weight <= LIGHT) return deliver(parcel, (tried) => structuredClone(tried) && tried);
  }
  const { port1, port2 } = new MessageChannel();
  deliver(parcel, (sent, moved) => port1.postMessage(sent, moved));
  // Deno cannot transfer a port whose other end has closed. The caller's close ends both.
  if (!IS_DENO) port1.close();
  // Closed ports are freed by the event loop, which a worker of piscina's may otherwise never turn.
  return yieldToEventLoop().then(() => move(port2));
};
