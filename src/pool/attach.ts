import { isSharedArrayBuffer } from 'node:util/types';
import { show } from '../arguments.js';
import { codecFrom } from '../containers/t.js';
import { isClosed } from '../core/sync/gate.js';
import { requireSameVersion, type SharedMemory } from '../core/words/shared-memory.js';
import { closedError, SlabError } from '../errors.js';
import { Codec, codecOf, type Description } from '../layout/codec.js';
import type { Layout } from '../layout/layout.js';
import { warnOnce } from '../stray-arguments.js';
import { Allocator } from './allocator.js';
import { Attachment } from './attachment.js';
import { Pool } from './pool.js';
import { reportAttaching, reportGrowth } from './thread-watch.js';

declare const opaque: unique symbol;

/** What `share()` returns. Send it through `workerData` or `postMessage`, not through JSON. Its fields are private. */
export interface Shared {
  readonly [opaque]: true;
}

interface SharedFields extends SharedMemory {
  slabpool: string;
  item: Description | null;
}

/** The seat outlives the attachment, so that attaching again after a collection takes no second one. */
const attachments = new Map<string, { seat: number; attachment: WeakRef<Attachment> }>();
const fronts = new WeakMap<Attachment, WeakMap<object, Pool<Layout | undefined> | Allocator>>();

/** Also makes `attach` on the attachment's own thread find it. */
export function shareOf(attachment: Attachment): Shared {
  const { id, shared, item } = attachment;
  remember(attachment);
  const fields: SharedFields = { slabpool: id, item: item?.description ?? null, ...shared };
  return fields as unknown as Shared;
}

export function forget(attachment: Attachment): void {
  attachments.delete(attachment.id);
}

/**
 * Joins the pool that `share()` described, from any thread. It is synchronous, and safe to call twice.
 * With `layout` the pool is typed, or the call throws `SLAB_LAYOUT_MISMATCH`.
 */
export function attach<L extends Layout | undefined = undefined>(shared: Shared, layout?: L): Pool<L> {
  const fields = requireShared('attach', shared);
  if (fields.geometry.budget > 0) throw new TypeError('This was shared by an allocator. Use attachAllocator.');
  return attachEither(shared, layout) as Pool<L>;
}

/** As `attach`, for what an allocator shared. */
export function attachAllocator(shared: Shared): Allocator;
export function attachAllocator(shared: Shared, stray?: unknown): Allocator {
  if (stray instanceof Codec) warnOnce('An allocator has no item layout, so attachAllocator ignores the one given.');
  const fields = requireShared('attachAllocator', shared);
  if (fields.geometry.budget === 0) throw new TypeError('This was shared by a pool. Use attach.');
  return attachEither(shared) as Allocator;
}

/** Attaches to a pool or an allocator, whichever it is. Each layout has one front. */
export function attachEither(shared: Shared, layout?: Layout): Pool<Layout | undefined> | Allocator {
  const fields = requireShared('attach', shared);
  const codec = layout === undefined ? undefined : requireSameLayout(fields.item, layout);
  const attachment = join(fields);
  const known = fronts.get(attachment) ?? new WeakMap();
  const key = codec ?? attachment;
  const front =
    known.get(key) ??
    (attachment.isAllocator ? new Allocator(attachment) : new Pool(attachment, codec ?? attachment.item));
  fronts.set(attachment, known.set(key, front));
  return front;
}

function join({ slabpool: id, item, geometry, control, swapMemory, slabs }: SharedFields): Attachment {
  if (isClosed(new Int32Array(control))) throw closedError();
  const entry = attachments.get(id);
  const known = entry?.attachment.deref();
  if (known !== undefined) return known;
  const codec = item === null ? null : codecFrom(item);
  reportAttaching();
  const attachment = new Attachment(id, { geometry, control, swapMemory, slabs }, codec, entry?.seat);
  attachment.onGrowth = reportGrowth;
  return remember(attachment);
}

function remember(attachment: Attachment): Attachment {
  attachments.set(attachment.id, { seat: attachment.seat, attachment: new WeakRef(attachment) });
  return attachment;
}

function requireShared(caller: string, shared: unknown): SharedFields {
  const fields = (shared ?? {}) as Partial<SharedFields>;
  if (typeof fields.slabpool === 'string' && isSharedArrayBuffer(fields.control)) {
    requireSameVersion(fields.control);
    if (isWhole(fields)) return fields;
  }
  throw new TypeError(`${caller} takes the value that share() returned, but got ${show(shared)}.${hintFor(fields)}`);
}

function isWhole(fields: Partial<SharedFields>): fields is SharedFields {
  const { geometry, slabs, item } = fields;
  if (item === undefined || !Array.isArray(slabs) || !slabs.every(isSharedArrayBuffer)) return false;
  return geometry?.classes?.length === slabs.length;
}

function hintFor(fields: Partial<SharedFields>): string {
  if (typeof fields !== 'object') return '';
  if ('slabpool' in fields) return ' It must arrive whole, through workerData or postMessage: JSON loses the memory.';
  if ('share' in fields) return ' Call share() on it first.';
  const key = Object.entries(fields).find(
    ([, value]) => typeof value === 'object' && value && 'slabpool' in value,
  )?.[0];
  return key === undefined ? '' : ` Pass its ${show(key)} property.`;
}

function requireSameLayout(description: Description | null, layout: unknown): Codec {
  const codec = codecOf(layout, 'layout');
  const [ours, theirs] = [codec.description, description].map((side) => JSON.stringify(side));
  if (ours === theirs) return codec;
  const pools = description === null ? 'has no item layout' : `has the layout ${theirs.slice(0, 300)}`;
  throw new SlabError(
    'SLAB_LAYOUT_MISMATCH',
    `The pool ${pools}, but this thread gave ${ours.slice(0, 300)}. Import one layout on every thread.`,
  );
}
