import { show } from '../arguments.js';
import { SlabError } from '../errors.js';
import type { HandleLayout } from '../layout/layout.js';
import { scalars } from '../layout/scalars.js';
import type { Handle } from '../memory/block.js';
import { List } from './list.js';
import { destroyIfLive } from './list-storage.js';

/** What an `OwningList` needs of a pool or an allocator. */
interface ItemOwner {
  destroy(handle: Handle): void;
  isLive(handle: Handle): boolean;
}

/**
 * A list of handles that owns their items: whatever leaves the list is destroyed, unless it is taken with `take`.
 * Removal moves 8 bytes a handle, whatever the size of the items.
 */
export class OwningList implements Iterable<Handle>, Disposable {
  readonly #pool: ItemOwner;
  readonly #handles: List<HandleLayout>;

  /** `handles` is a `BoundedArray` or an `ArrayList` of `t.handle`, and may be a field. Change it only through this. */
  constructor(pool: ItemOwner, handles: List<HandleLayout>) {
    if (typeof pool?.destroy !== 'function') throw new TypeError(`Expected a pool, but got ${show(pool)}.`);
    if (!(handles instanceof List) || handles.element !== scalars.handle) {
      throw new TypeError(`Expected a list of t.handle, but got ${show(handles)}.`);
    }
    this.#pool = pool;
    this.#handles = handles.pinned();
  }

  /** How many items it owns. */
  get length(): number {
    return this.#handles.length;
  }

  /** The handle at `index`. The list still owns it. */
  get(index: number): Handle {
    return this.#handles.get(index);
  }

  /** Takes the item over. If this throws, the caller still owns it. */
  append(handle: Handle): void {
    if (!this.#pool.isLive(handle)) {
      throw new SlabError('SLAB_STALE_HANDLE', `${handle} is not a live item of this list's pool.`);
    }
    this.#handles.append(handle);
  }

  /** Calls `create` only if there is room for its item, and takes that over, so that a full list leaks nothing. */
  add(create: () => Handle): Handle {
    this.#handles.ensureUnusedCapacity(1);
    const handle = create();
    this.append(handle);
    return handle;
  }

  /** Removes the handle at `index`, in order, and gives its item to the caller. */
  take(index: number): Handle {
    return this.#handles.orderedRemove(index);
  }

  /** Destroys the last item. */
  pop(): void {
    destroyIfLive(this.#pool, this.#handles.getLast());
    this.#handles.discardLast();
  }

  /** Destroys the item at `index`, and moves the later handles down. */
  orderedRemove(index: number): void {
    destroyIfLive(this.#pool, this.get(index));
    this.#handles.orderedDiscard(index);
  }

  /** Destroys the item at `index`, and moves the last handle into its place. */
  swapRemove(index: number): void {
    destroyIfLive(this.#pool, this.get(index));
    this.#handles.swapDiscard(index);
  }

  /** Destroys every item. */
  clear(): void {
    while (this.length > 0) this.pop();
  }

  /** Destroys every item, and frees an `ArrayList`'s memory. It is safe to repeat, and after a reset. */
  [Symbol.dispose](): void {
    if (this.#handles.extent.block.isValid()) this.clear();
    (this.#handles as Partial<Disposable>)[Symbol.dispose]?.();
  }

  [Symbol.iterator](): IterableIterator<Handle> {
    return this.#handles[Symbol.iterator]();
  }
}
