/* Each handler is here twice: as `NAME` for plain piscina, and as `NAMETask` for a runner. */
import { move } from 'piscina';
import { type SlotTask, slotTask } from 'slabpool/piscina';
import { MADE_BYTES, PHRASES } from './value-shapes.js';

const ERRORS = [Error, TypeError, RangeError];
let calls = 0;

export const echo = (value: unknown): unknown => value;

export function fail(message: string): never {
  throw Object.assign(new ERRORS[calls++ % ERRORS.length](message), { code: 'E_REFUSED', status: 422 });
}

/** From 2 to 10 KiB of text, joined piece by piece as a template does it. */
export function render(): string {
  const phrase = PHRASES[calls++ % PHRASES.length];
  let page = '<ul>';
  for (let item = 40 + 25 * (calls % 5); item > 0; item--) page += `<li id="item-${item}">${phrase}</li>`;
  return `${page}</ul>`;
}

export const makeBuffer = (): Buffer => Buffer.alloc(MADE_BYTES, 1);

export const handBack = (buffer: ArrayBuffer): unknown => move(buffer);

const taskOf = <Data>(handler: (data: Data) => unknown): SlotTask<Data> =>
  slotTask<Data>((_, { data }) => handler(data));

export const echoTask = taskOf(echo);
export const failTask = taskOf(fail);
export const renderTask = taskOf(render);
export const makeBufferTask = taskOf(makeBuffer);
export const handBackTask = taskOf(handBack);
