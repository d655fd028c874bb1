import { show } from '../arguments.js';
import type { Block } from '../memory/block.js';
import { type Arrays, Home } from '../memory/home.js';
import { type Memory, roundUp } from '../memory/memory.js';
import { type Codec, codecOf } from './codec.js';
import { numberAccessors } from './number-field.js';
import { type Accessors, readMember, type View, ViewCodec } from './view.js';

export type Member = readonly [name: string, codec: Codec];

/** To replace the accessors of a class in use, V8 takes time that grows with the square of their number. */
const MOST_FIELDS_AT_HOME = 128;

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
      const direct = this.hasUsualKey ? numberAccessors(field.name, field.codec, field.offset, null) : null;
      this.defineMember(field.name, { enumerable: true, ...(direct ?? accessorOf(field, index, this.blockIn)) });
    }
    if (this.hasUsualKey && fields.length <= MOST_FIELDS_AT_HOME && fields.some(({ codec }) => codec.number !== null)) {
      this.home = new Home((arrays) => this.#bindNumbers(arrays));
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

  #bindNumbers(arrays: Arrays | null): void {
    for (const { name, codec, offset } of this.#fields) {
      const accessors = numberAccessors(name, codec, offset, arrays);
      if (accessors !== null) this.defineMember(name, accessors);
    }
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
