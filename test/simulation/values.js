/* The results and the streamed values of the simulated tasks. */

/** It needs a slot of the runner's value memory. */
export const largeTextOf = (id) => `${id}.`.repeat(1500);

/** A number, a plain object, shared memory and a long text each travel in a different way. */
export function resultOf({ id, largeResult }) {
  const result = largeResult ? largeTextOf(id) : id;
  return [result, { result }, { result, shared: new SharedArrayBuffer(4) }][id % 3];
}

/** Three of these are more than a stream may hold unread, and a Blob is not copied. */
const HEAVY = new Blob([new Uint8Array(3 * 2 ** 20)]);

const VALUES = {
  small: (name) => name,
  large: (name) => ({ name, text: largeTextOf(name) }),
  posted: (name) => ({ name, shared: new SharedArrayBuffer(4) }),
  largePosted: (name) => ({ ...VALUES.large(name), ...VALUES.posted(name) }),
  heavy: (name) => ({ name, blob: HEAVY }),
};
const MIXED = ['small', 'large', 'posted', 'small', 'largePosted'];

/** The value that a task's generator yields at `index`. */
export function yieldOf({ id, values }, index) {
  return VALUES[values === 'mixed' ? MIXED[(id + index) % MIXED.length] : values](`${id}/${index}`);
}
