import { show } from '../arguments.js';
import type { Block } from '../memory/block.js';
import { type Memory, roundUp } from '../memory/memory.js';
import { type Codec, codecOf } from './codec.js';
import type { NumberKind } from './numbers.js';
import { type Accessors, readMember, type View, ViewCodec } from './view.js';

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

/** Fields in the order given, each at the next multiple of its alignment. */
export class StructCodec extends ViewCodec {
  readonly #fields: Field[];

  constructor(members: Member[]) {
    let end = 0;
    const fields = members.map(([name, codec]): Field => {
      const offset = roundUp(end, codec.alignment);
      end = offset + codec.size;
      return { name, codec, offset: offset | 0 };
    });
    const alignment = largestAlignment(members);
    super(
      ['struct', describeMembers(members)],
      roundUp(end, alignment),
      alignment,
      fields.map(({ name }) => name),
    );
    this.#fields = fields;
    for (const [index, field] of fields.entries()) {
      const { number } = field.codec;
      const accessors =
        number === null ? accessorOf(field, index, this.blockIn) : numberAccessors(field, number, this.blockIn);
      this.defineMember(field.name, { enumerable: true, ...accessors });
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

  store(memory: Memory, start: number, accepted: unknown[], little: boolean): void {
    for (let i = 0; i < accepted.length; i++) {
      const { codec, offset } = this.#fields[i];
      codec.store(memory, start + offset, accepted[i], little);
    }
  }

  load(memory: Memory, start: number, little: boolean): object {
    // `fromEntries` defines its keys, so a field called `__proto__` is a field.
    return Object.fromEntries(
      this.#fields.map(({ name, codec, offset }) => [name, codec.load(memory, start + offset, little)]),
    );
  }
}

function accessorOf({ name, codec, offset }: Field, index: number, blockIn: (view: View) => Block): Accessors {
  // V8 folds a `const` when it inlines an accessor, but not a parameter.
  const [at, blockOf] = [offset, blockIn];
  return {
    get(): unknown {
      return readMember(blockOf(this), index, codec, at);
    },
    set(value: unknown): void {
      const block = blockOf(this);
      block.check();
      codec.write(block, block.offset + at, value, name);
    },
  };
}

function numberAccessors(field: Field, kind: NumberKind, blockIn: (view: View) => Block): Accessors {
  const { name, codec, offset } = field;
  const { fits, read, write } = kind;
  const blockOf = blockIn;
  const check = (block: Block, value: unknown): void => {
    block.check();
    codec.accept(value, name);
  };
  return {
    get(): number {
      const block = blockOf(this);
      if (block.doubts(0)) block.check();
      return read(block.memory.data, block.offset + offset, true);
    },
    set(value: number): void {
      const block = blockOf(this);
      if (block.doubts(typeof value === 'number' && fits(value) ? 0 : 1)) check(block, value);
      write(block.memory.data, block.offset + offset, value, true);
    },
  };
}
