import { show } from '../arguments.js';
import type { Block } from '../memory/block.js';
import { type Memory, roundUp } from '../memory/memory.js';
import { prepareChange } from '../memory/outgoing.js';
import { type Codec, codecOf } from './codec.js';
import type { NumberKind } from './numbers.js';
import { type Limits, previewMember } from './preview.js';
import { type Accessors, BLOCK, blockIn, readMember, ViewCodec } from './view.js';

export type Member = readonly [name: string, codec: Codec];

interface Field {
  name: string;
  codec: Codec;
  offset: number;
}

export function membersOf(caller: string, members: unknown): Member[] {
  if (typeof members !== 'object' || members === null || Array.isArray(members)) {
    throw new TypeError(`${caller} takes an object of layouts, but got ${show(members)}.`);
  }
  return Object.entries(members).map(([name, layout]) => [name, codecOf(layout, `${show(name)} in ${caller}`)]);
}

export function describeMembers(members: Member[]): unknown[] {
  return members.map(([name, codec]) => [name, codec.description]);
}

export function largestAlignment(members: Member[]): number {
  return members.reduce((most, [, codec]) => Math.max(most, codec.alignment), 1);
}

export function requireObject(value: unknown, name: string): Record<string, unknown> {
  if (typeof value === 'object' && value !== null) return value as Record<string, unknown>;
  throw new TypeError(`${name} must be an object, but is ${show(value)}.`);
}

function packMember([name, codec]: Member): Member {
  const packed = codec.packed();
  if (packed !== null) return [name, packed];
  throw new TypeError(
    `The field ${show(name)} cannot be packed: it must be aligned to ${codec.alignment} bytes. ` +
      'A packed struct takes scalars, packed structs and arrays of those.',
  );
}

/** Fields in the order given, each at the next multiple of its alignment. Packed, they all have alignment 1. */
export class StructCodec extends ViewCodec {
  readonly #fields: Field[];

  constructor(given: Member[], packed = false) {
    const members = packed ? given.map(packMember) : given;
    let end = 0;
    const fields = members.map(([name, codec]): Field => {
      const offset = roundUp(end, codec.alignment);
      end = offset + codec.size;
      return { name, codec, offset: offset | 0 };
    });
    const alignment = largestAlignment(members);
    super(['struct', describeMembers(members), ...(packed ? ['packed'] : [])], roundUp(end, alignment), alignment);
    this.#fields = fields;
    for (const [index, field] of fields.entries()) {
      const { name, codec } = field;
      if (name === BLOCK) throw new RangeError(`A field must have another name than ${show(name)}, which views use.`);
      const general = accessorsOf(field, index);
      this.defineMember(name, codec.number === null ? general : numberAccessors(field, codec.number), general);
    }
    const initialized = fields.filter(({ codec }) => codec.initialize !== null);
    if (initialized.length === 0) return;
    this.initialize = (memory, start) => {
      for (const { codec, offset } of initialized) codec.initialize?.(memory, start + offset);
    };
  }

  accept(value: unknown, name: string): unknown[] {
    const object = requireObject(value, name);
    return this.#fields.map((field) => field.codec.accept(object[field.name], field.name));
  }

  store(memory: Memory, start: number, accepted: unknown[], little: boolean, valuesOnly?: boolean): void {
    for (let i = 0; i < accepted.length; i++) {
      const { codec, offset } = this.#fields[i];
      codec.store(memory, start + offset, accepted[i], little, valuesOnly);
    }
  }

  load(memory: Memory, start: number, little: boolean): object {
    return this.#objectOf(({ codec, offset }) => codec.load(memory, start + offset, little));
  }

  override preview(memory: Memory, start: number, limits: Limits): object {
    return this.#objectOf(({ codec, offset }) =>
      previewMember(limits, (inner) => codec.preview(memory, start + offset, inner)),
    );
  }

  #objectOf(valueIn: (field: Field) => unknown): object {
    // `fromEntries` defines its keys, so a field called `__proto__` is a field.
    return Object.fromEntries(this.#fields.map((field) => [field.name, valueIn(field)]));
  }
}

function accessorsOf(field: Field, index: number): Accessors {
  const { name, codec, offset } = field;
  return {
    enumerable: true,
    get(): unknown {
      return readMember(blockIn(this), index, codec, offset);
    },
    set(value: unknown): void {
      const block = blockIn(this);
      block.check();
      codec.write(block, offset, value, name);
    },
  };
}

/** V8 folds an accessor's `const`s, but not parameters, when it inlines one. That leaves one check and one load. */
function numberAccessors(field: Field, kind: NumberKind): Accessors {
  const { name, codec, offset } = field;
  const { fits, read, write } = kind;
  const check = (block: Block, value: unknown): void => {
    block.check();
    codec.accept(value, name);
    // A number lies over a list's bytes only in a union, whose guard always leads here.
    prepareChange(block, block.offset + offset, block.offset + offset + codec.size);
  };
  return {
    enumerable: true,
    get(): number {
      const block = blockIn(this);
      if (block.doubts(0)) block.check();
      return read(block.memory.data, block.offset + offset, true);
    },
    set(value: number): void {
      const block = blockIn(this);
      if (block.doubts(typeof value === 'number' && fits(value) ? 0 : 1)) check(block, value);
      write(block.memory.data, block.offset + offset, value, true);
    },
  };
}
