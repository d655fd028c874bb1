/** What a handler returns to give many values. */
export type Sequence = AsyncIterable<unknown> | IterableIterator<unknown>;

/**
 * True for a generator, also one that a compiler has made, for any other iterator, and for anything that only `for await`
 * can walk, such as a `Readable`. An array, a `Map` or a Buffer is one value.
 */
export function isSequence(value: unknown): value is Sequence {
  if (typeof value !== 'object' || value === null) return false;
  if (Symbol.asyncIterator in value) return true;
  return Symbol.iterator in value && typeof (value as Partial<Iterator<unknown>>).next === 'function';
}
