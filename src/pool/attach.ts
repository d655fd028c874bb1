import { isSharedArrayBuffer } from 'node:util/types';
import { threadId } from 'node:worker_threads';
import { show } from '../arguments.js';
import { codecFrom } from '../containers/t.js';
import { Arena } from '../core/arena.js';
import { closedError, isClosed } from '../core/gate.js';
import { requireSameVersion, type Storage } from '../core/storage.js';
import { SlabError } from '../errors.js';
import { type Codec, codecOf, type Description } from '../layout/codec.js';
import type { Layout } from '../layout/layout.js';
import { Allocator } from './allocator.js';
import { Member } from './member.js';
import { Pool } from './pool.js';
import { reportAttaching, reportGrowth } from './thread-watch.js';

declare const opaque: unique symbol;

/** What `share()` returns. Send it through `workerData` or `postMessage`, not through JSON. Its fields are private. */
export interface Shared {
  readonly [opaque]: true;
}

interface SharedFields extends Storage {
  slabpool: string;
  item: Description | null;
}

interface Attachment {
  /** Outlives the member, so that attaching again after a collection takes no second seat. */
  seat: number;
  member: WeakRef<Member>;
}

const attachments = new Map<string, Attachment>();
const fronts = new WeakMap<Member, WeakMap<object, Pool<Layout | undefined> | Allocator>>();

/** Also makes `attach` on the member's own thread find it. */
export function shareOf(member: Member): Shared {
  const { id, arena, item } = member;
  remember(member);
  const fields: SharedFields = { slabpool: id, item: item?.description ?? null, ...arena.storage };
  return fields as unknown as Shared;
}

export function forget(member: Member): void {
  attachments.delete(member.id);
}

/**
 * Joins the pool that `share()` described, from any thread. It is synchronous, and safe to call twice.
 * With `layout` the pool is typed, or the call throws `SLAB_LAYOUT_MISMATCH`.
 */
export function attach<L extends Layout | undefined = undefined>(shared: Shared, layout?: L): Pool<L> {
  const fields = requireShared('attach', shared);
  if (fields.geometry.budget > 0) throw new TypeError('This was shared by an allocator. Use attachAllocator.');
  return attachTo(fields, layout) as Pool<L>;
}

/** As `attach`, for what an allocator shared. */
export function attachAllocator(shared: Shared): Allocator {
  const fields = requireShared('attachAllocator', shared);
  if (fields.geometry.budget === 0) throw new TypeError('This was shared by a pool. Use attach.');
  return attachTo(fields, undefined) as Allocator;
}

/** Attaches to a pool or an allocator, whichever it is. */
export function attachEither(shared: Shared, layout: Layout | undefined): Pool<Layout | undefined> | Allocator {
  return attachTo(requireShared('attach', shared), layout);
}

function attachTo(fields: SharedFields, layout: Layout | undefined): Pool<Layout | undefined> | Allocator {
  const codec = layout === undefined ? undefined : requireSameLayout(fields.item, layout);
  return frontOf(join(fields), codec);
}

function frontOf(member: Member, layout: Codec | undefined): Pool<Layout | undefined> | Allocator {
  const known = fronts.get(member) ?? new WeakMap();
  const key = layout ?? member;
  const front =
    known.get(key) ?? (member.isAllocator ? new Allocator(member) : new Pool(member, layout ?? member.item));
  fronts.set(member, known.set(key, front));
  return front;
}

function join({ slabpool: id, item, geometry, control, slabs }: SharedFields): Member {
  if (isClosed(new Int32Array(control))) throw closedError();
  const attachment = attachments.get(id);
  const known = attachment?.member.deref();
  if (known !== undefined) return known;
  const codec = item === null ? null : codecFrom(item);
  reportAttaching();
  const arena = new Arena({ geometry, control, slabs }, threadId, codec?.initialize, attachment?.seat);
  arena.onGrowth = reportGrowth;
  return remember(new Member(id, arena, codec));
}

function remember(member: Member): Member {
  attachments.set(member.id, { seat: member.arena.seat, member: new WeakRef(member) });
  return member;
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
  return geometry?.tables?.length === slabs.length;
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
