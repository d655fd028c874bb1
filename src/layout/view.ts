import { type InspectOptions, inspect } from 'node:util';
import type { Block } from '../memory/block.js';
import { Codec, foreignViewError, inspectView } from './codec.js';

/** The base of struct and union views. It has no named member, so any field name is free. */
export class View {
  readonly #block: Block;
  /** Nested views, made on first use and moved on each later one, so that a loop allocates nothing. */
  #children: unknown[] | undefined;

  constructor(block: Block) {
    this.#block = block;
  }

  static blockOf(view: View): Block {
    return view.#block;
  }

  /** Reads the part of `view` that is `offset` bytes in. `index` tells its parts apart. */
  static child(view: View, index: number, codec: Codec, offset: number): unknown {
    const block = view.#block;
    block.check();
    view.#children ??= [];
    const known = view.#children[index];
    const child = codec.view(block, block.offset + offset, known);
    if (known === undefined && typeof child === 'object') view.#children[index] = child;
    return child;
  }
}

/** A layout whose views are a class of its own. The accessors are closures: no name is ever turned into code. */
export abstract class ViewCodec extends Codec {
  private readonly viewClass: typeof View = this.makeViewClass();

  view(parent: Block, offset: number, reuse?: unknown): unknown {
    if (reuse === undefined) return new this.viewClass(parent.part(offset));
    this.blockOf(reuse).moveInto(parent, offset);
    return reuse;
  }

  ref(parent: Block, offset: number, reuse?: unknown): unknown {
    return this.view(parent, offset, reuse);
  }

  blockOf(ref: unknown): Block {
    if (!(ref instanceof this.viewClass)) throw foreignViewError(ref);
    return View.blockOf(ref);
  }

  protected defineMember(name: string | symbol, member: PropertyDescriptor & ThisType<View>): void {
    Object.defineProperty(this.viewClass.prototype, name, { configurable: true, ...member });
  }

  private makeViewClass(): typeof View {
    const plain = (view: View): unknown => this.toObject(view);
    return class extends View {
      toJSON(): unknown {
        return plain(this);
      }

      [inspect.custom](depth: number, options: InspectOptions): string {
        return inspectView(() => inspect(plain(this), { ...options, depth }));
      }
    };
  }
}
