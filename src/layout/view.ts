import { type InspectOptions, inspect } from 'node:util';
import type { Block } from '../memory/block.js';
import { Codec, type Description, foreignViewError, inspectView, plainCopy, viewBlock } from './codec.js';

/** A struct or a union in place. Its one own property is its block, and its members are accessors. */
export type View = Record<string, Block>;

export type Accessors = PropertyDescriptor & ThisType<View>;

const BLOCK = '$block';

/**
 * A layout whose views are a class of its own. The accessors are closures: no name is ever turned into code.
 *
 * All layouts share those closures' type feedback. V8 can still inline the load of a named property from what the
 * caller knows, but not that of a symbol or a `#private`, which makes a field five times slower.
 */
export abstract class ViewCodec extends Codec {
  /** Does not check that it was given a view of this layout. */
  protected readonly blockIn: (view: View) => Block;
  /** Whether a view keeps its block in `$block`. It does unless a member has that name. */
  protected readonly hasUsualKey: boolean;
  readonly #viewClass: new (
    block: Block,
  ) => object;
  readonly #viewPrototype: object;

  constructor(description: Description, size: number, alignment: number, memberNames: string[]) {
    super(description, size, alignment);
    let key = BLOCK;
    while (memberNames.includes(key)) key += '_';
    this.hasUsualKey = key === BLOCK;
    this.blockIn = key === BLOCK ? (view) => view.$block : (view) => view[key];
    const blockIn = this.blockIn as (view: object) => Block;
    const plain = (view: object): unknown => this.toObject(view);
    this.#viewClass = class View {
      declare $block: Block;

      constructor(block: Block) {
        if (key === BLOCK) this.$block = block;
        else Object.defineProperty(this, key, { value: block });
      }

      [plainCopy](): unknown {
        return plain(this);
      }

      [viewBlock](): Block {
        return blockIn(this);
      }

      toJSON(): unknown {
        return plain(this);
      }

      [inspect.custom](depth: number, options: InspectOptions): string {
        return inspectView(() => inspect(plain(this), { ...options, depth }));
      }
    };
    this.#viewPrototype = this.#viewClass.prototype;
  }

  view(parent: Block, offset: number, reuse?: unknown): unknown {
    if (reuse === undefined) return new this.#viewClass(parent.part(offset));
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
    return this.blockIn(ref as View);
  }

  protected defineMember(name: string, member: Accessors): void {
    Object.defineProperty(this.#viewPrototype, name, { configurable: true, ...member });
  }
}

/** Reads member number `index`, `offset` bytes into `block`. A nested view is made once and moved after that. */
export function readMember(block: Block, index: number, codec: Codec, offset: number): unknown {
  block.check();
  const known = block.nestedViews?.[index];
  return known === undefined ? firstRead(block, index, codec, offset) : known.follow();
}

function firstRead(block: Block, index: number, codec: Codec, offset: number): unknown {
  const member = codec.view(block, block.offset + offset);
  if (typeof member === 'object') keepNested(block, index, codec, offset, member);
  return member;
}

function keepNested(block: Block, index: number, codec: Codec, offset: number, view: unknown): void {
  block.nestedViews ??= [];
  block.nestedViews[index] = { follow: () => codec.view(block, block.offset + offset, view) };
}
