import { type InspectOptions, inspect } from 'node:util';
import type { Block } from '../memory/block.js';
import { Codec, type Description, foreignViewError, plainCopy, viewBlock } from './codec.js';
import { inspectView } from './preview.js';

/** The name of a view's one own property. No field can have it. */
export const BLOCK = 'slabpool.block';

/** A struct or a union in place. Its members are accessors. */
export interface View {
  readonly [BLOCK]: Block;
}

export type Accessors = PropertyDescriptor & ThisType<View>;

type ViewClass = new (block: Block) => object;

/**
 * All layouts share their accessors' type feedback. V8 can still inline the load of a property whose name is spelt out,
 * from what the caller knows, but not that of a symbol or a `#private`, which makes a field five times slower.
 */
export const blockIn = (view: View): Block => view['slabpool.block'];

/** A layout whose views are a class of its own. The accessors are closures: no name is ever turned into code. */
export abstract class ViewCodec extends Codec {
  readonly #viewClass: ViewClass;
  /** For blocks that have a guard. It leaves out the accessors that ask `Block.doubts`. */
  readonly #guardedClass: ViewClass;
  readonly #viewPrototype: object;
  readonly #members = new Map<string, Accessors>();
  #hidesToJSON = false;

  constructor(description: Description, size: number, alignment: number) {
    super(description, size, alignment);
    const codec = this;
    this.#viewClass = class View {
      declare readonly [BLOCK]: Block;

      constructor(block: Block) {
        // Not enumerable, or `Object.assign` would point one view at another's item. It costs about 100 ns.
        Object.defineProperty(this, BLOCK, { value: block });
      }

      [plainCopy](): unknown {
        return codec.toObject(this);
      }

      [viewBlock](): Block {
        return blockIn(this);
      }

      toJSON(): unknown {
        return codec.toObject(this);
      }

      [inspect.custom](depth: number | null, options: InspectOptions): string {
        const block = blockIn(this);
        return inspectView(block, depth, options, (limits) => codec.preview(block.memory, block.offset, limits));
      }
    };
    this.#guardedClass = class extends this.#viewClass {};
    this.#viewPrototype = this.#viewClass.prototype;
  }

  view(parent: Block, offset: number, reuse?: unknown): unknown {
    if (reuse === undefined) return this.#make(parent.part(offset));
    const block = this.blockOf(reuse).moveInto(parent, offset);
    if (block.nestedViews !== null) for (const nested of block.nestedViews) nested?.follow();
    return reuse;
  }

  ref(parent: Block, offset: number, reuse?: unknown): unknown {
    return this.view(parent, offset, reuse);
  }

  blockOf(ref: unknown): Block {
    // `instanceof` is slow on a class that is not a constant: a tenth of moving a view.
    if (!Object.prototype.isPrototypeOf.call(this.#viewPrototype, ref as object)) throw foreignViewError(ref);
    return blockIn(ref as View);
  }

  protected defineMember(name: string, member: Accessors, whenGuarded: Accessors = member): void {
    Object.defineProperty(this.#viewPrototype, name, { configurable: true, ...member });
    Object.defineProperty(this.#guardedClass.prototype, name, { configurable: true, ...whenGuarded });
    this.#members.set(name, whenGuarded);
    this.#hidesToJSON ||= name === 'toJSON';
  }

  #make(block: Block): object {
    const view = block.guard === null ? new this.#viewClass(block) : new this.#guardedClass(block);
    // Without that method `JSON.stringify` sees only own properties. They cost too much to give to every view.
    return this.#hidesToJSON ? Object.defineProperties(view, Object.fromEntries(this.#members)) : view;
  }
}

export type Viewer = Pick<Codec, 'view'>;

/** Reads member number `index`, `offset` bytes into `block`. A nested view is made once and moved after that. */
export function readMember(block: Block, index: number, member: Viewer, offset: number): unknown {
  block.check();
  const known = block.nestedViews?.[index];
  return known === undefined ? firstRead(block, index, member, offset) : known.follow();
}

function firstRead(block: Block, index: number, member: Viewer, offset: number): unknown {
  const value = member.view(block, block.offset + offset);
  if (typeof value === 'object') keepNested(block, index, member, offset, value);
  return value;
}

function keepNested(block: Block, index: number, member: Viewer, offset: number, view: unknown): void {
  block.nestedViews ??= [];
  block.nestedViews[index] = { follow: () => member.view(block, block.offset + offset, view) };
}
