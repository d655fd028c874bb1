import { SlabError } from '../errors.js';
import type { Block, BlockOwner } from '../memory/block.js';
import { type Memory, roundUp } from '../memory/memory.js';
import { mayBeOutgoing, prepareStore } from '../memory/outgoing.js';
import type { Codec } from './codec.js';
import { EnumCodec } from './enum.js';
import { type Limits, previewMember } from './preview.js';
import { ScalarCodec } from './scalars.js';
import { describeMembers, largestAlignment, type Member, requireObject } from './struct.js';
import { blockIn, readMember, type View, ViewCodec, type Viewer } from './view.js';

type Accepted = readonly [variant: number, value: unknown];

const UNION: BlockOwner = {
  staleError: () =>
    new SlabError(
      'SLAB_STALE_HANDLE',
      'The union now holds another variant than this view is of. Read its value again.',
    ),
};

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
    super(['union', describeMembers(variants)], roundUp(valueAt + valueSize, alignment), alignment);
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

  store(memory: Memory, offset: number, [variant, value]: Accepted, little: boolean, valuesOnly?: boolean): void {
    this.#tag.store(memory, offset, variant, little);
    this.#variants[variant][1].store(memory, offset + this.#valueAt, value, little, valuesOnly);
  }

  load(memory: Memory, offset: number, little: boolean): object {
    const [tag, codec] = this.#variants[this.#variantAt(memory, offset, little)];
    return { tag, value: codec.load(memory, offset + this.#valueAt, little) };
  }

  override preview(memory: Memory, offset: number, limits: Limits): object {
    const [tag, codec] = this.#variants[this.#variantAt(memory, offset, true)];
    return { tag, value: previewMember(limits, (inner) => codec.preview(memory, offset + this.#valueAt, inner)) };
  }

  /** Its views are valid only while the tag, which any view on any thread may change, says `variant`. */
  #viewerOf(codec: Codec, variant: number): Viewer {
    if (codec instanceof ScalarCodec) return codec;
    return {
      view: (union, offset, reuse) => {
        const guarded = union.part(union.offset);
        for (let i = 0; i < this.#tag.size; i++) {
          guarded.addGuard(union.memory.bytes, union.offset + i, (variant >> (8 * i)) & 0xff, UNION);
        }
        return codec.view(guarded, offset, reuse);
      },
    };
  }

  #start(memory: Memory, offset: number, variant: number): void {
    this.#tag.store(memory, offset, variant, true);
    this.#variants[variant][1].initialize?.(memory, offset + this.#valueAt);
  }

  #switchTo(block: Block, variant: number): void {
    if (mayBeOutgoing(block)) this.#prepareSwitch(block, variant);
    this.#start(block.memory, block.offset, variant);
  }

  #prepareSwitch(block: Block, variant: number): void {
    prepareStore(block, block.offset, this.size, (copy) => this.#start(copy, 0, variant));
  }

  #variantAt(memory: Memory, offset: number, little: boolean): number {
    return this.#tag.accept(this.#tag.load(memory, offset, little), 'tag');
  }

  #variantOf(view: View): number {
    const block = blockIn(view);
    block.check();
    return this.#variantAt(block.memory, block.offset, true);
  }

  #defineViewMembers(): void {
    const union = this;
    const viewers = this.#variants.map(([, codec], variant) => this.#viewerOf(codec, variant));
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
        return readMember(blockIn(this), variant, viewers[variant], union.#valueAt);
      },
      set(value: unknown): void {
        union.assign(this, { tag: union.#variants[union.#variantOf(this)][0], value });
      },
    });
    this.defineMember('set', {
      value(this: View, tag: unknown, value?: unknown): void {
        const block = blockIn(this);
        block.check();
        if (value === undefined) union.#switchTo(block, union.#tag.accept(tag, 'tag'));
        else union.assign(this, { tag, value });
      },
    });
  }
}
