import { type Memory, roundUp } from '../memory/memory.js';
import { EnumCodec } from './enum.js';
import { describeMembers, largestAlignment, type Member, requireObject } from './struct.js';
import { readMember, type View, ViewCodec } from './view.js';

type Accepted = readonly [variant: number, value: unknown];

/** `struct { tag; union { ... } value; }`. The tag is the variant's position, in the smallest integer that fits. */
export class UnionCodec extends ViewCodec {
  readonly #variants: Member[];
  readonly #tag: EnumCodec;
  readonly #valueAt: number;

  constructor(variants: Member[]) {
    const tag = new EnumCodec(variants.map(([name], index) => [name, index]));
    const valueAt = roundUp(tag.size, largestAlignment(variants));
    const valueSize = variants.reduce((most, [, codec]) => Math.max(most, codec.size), 0);
    const alignment = Math.max(tag.alignment, largestAlignment(variants));
    super(['union', describeMembers(variants)], roundUp(valueAt + valueSize, alignment), alignment, []);
    this.#variants = variants;
    this.#tag = tag;
    this.#valueAt = valueAt;
    this.initialize = (memory, offset) => this.#start(memory, offset, 0);
    this.#defineViewMembers();
  }

  accept(value: unknown, name: string): Accepted {
    const object = requireObject(value, name);
    const variant = this.#tag.accept(object.tag, 'tag');
    const [tag, codec] = this.#variants[variant];
    return [variant, codec.accept(object.value, tag)];
  }

  store(memory: Memory, offset: number, [variant, value]: Accepted, little: boolean): void {
    this.#tag.store(memory, offset, variant, little);
    this.#variants[variant][1].store(memory, offset + this.#valueAt, value, little);
  }

  load(memory: Memory, offset: number, little: boolean): object {
    const [tag, codec] = this.#variants[this.#variantAt(memory, offset, little)];
    return { tag, value: codec.load(memory, offset + this.#valueAt, little) };
  }

  #start(memory: Memory, offset: number, variant: number): void {
    this.#tag.store(memory, offset, variant, true);
    this.#variants[variant][1].initialize?.(memory, offset + this.#valueAt);
  }

  #variantAt(memory: Memory, offset: number, little: boolean): number {
    return this.#tag.accept(this.#tag.load(memory, offset, little), 'tag');
  }

  #variantOf(view: View): number {
    const block = this.blockIn(view);
    block.check();
    return this.#variantAt(block.memory, block.offset, true);
  }

  #defineViewMembers(): void {
    const union = this;
    this.defineMember('tag', {
      enumerable: true,
      get(): string {
        return union.#variants[union.#variantOf(this)][0];
      },
    });
    this.defineMember('value', {
      enumerable: true,
      get(): unknown {
        const variant = union.#variantOf(this);
        return readMember(union.blockIn(this), variant, union.#variants[variant][1], union.#valueAt);
      },
      set(value: unknown): void {
        union.assign(this, { tag: union.#variants[union.#variantOf(this)][0], value });
      },
    });
    this.defineMember('set', {
      value(this: View, tag: unknown, value?: unknown): void {
        const block = union.blockIn(this);
        block.check();
        if (value === undefined) union.#start(block.memory, block.offset, union.#tag.accept(tag, 'tag'));
        else union.assign(this, { tag, value });
      },
    });
  }
}
