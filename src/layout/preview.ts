/* Logging a view reads only what it prints, however large the item is. */
import { type InspectOptions, inspect } from 'node:util';
import { SlabError } from '../errors.js';
import type { Block } from '../memory/block.js';

/** How much `inspect` will print. At a negative depth it prints only `[Object]` or `[Array]`. */
export interface Limits {
  depth: number;
  elements: number;
  characters: number;
}

/** How a view prints: its contents, or why it has none to show. Logging must not throw. */
export function inspectView(
  block: Block,
  depth: number | null,
  options: InspectOptions,
  preview: (limits: Limits) => unknown,
  heading: () => string = () => '',
): string {
  const [levels, elements, characters] = [depth, options.maxArrayLength, options.maxStringLength].map(
    (limit) => limit ?? Number.POSITIVE_INFINITY,
  );
  try {
    block.check();
    return heading() + inspect(preview({ depth: levels, elements, characters }), { ...options, depth });
  } catch (error) {
    if (error instanceof SlabError) return `<${error.code}>`;
    throw error;
  }
}

/** A member of an object or an array, unless it is too deep to be printed. */
export function previewMember(limits: Limits, preview: (limits: Limits) => unknown): unknown {
  return limits.depth < 0 ? null : preview({ ...limits, depth: limits.depth - 1 });
}

/** An array of `length`, with holes for what will not be printed. */
export function previewArray(
  length: number,
  limits: Limits,
  preview: (index: number, limits: Limits) => unknown,
): unknown[] {
  // `inspect` looks at one more than it prints, to align its columns.
  const count = limits.depth < 0 ? 0 : Math.min(length, limits.elements + 1);
  const items = Array.from({ length: count }, (_, index) => previewMember(limits, (inner) => preview(index, inner)));
  // Setting `length` would allocate all the holes.
  if (count < length) items[length - 1] = null;
  return items;
}

export function previewText(utf8: Buffer, { characters }: Limits): unknown {
  // No character takes more than 4 bytes.
  if (utf8.length <= 4 * characters) return utf8.toString();
  const head = utf8.toString('utf8', 0, 4 * characters).slice(0, characters);
  const rest = utf8.length - Buffer.byteLength(head);
  return { [inspect.custom]: () => `${inspect(head, { maxStringLength: null })}... ${rest} more bytes` };
}
