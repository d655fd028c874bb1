import { show } from '../arguments.js';
import type { Memory } from '../memory/memory.js';
import { invalidValueError } from './codec.js';
import { IntegerCodec, integers, ScalarCodec } from './scalars.js';

export type EnumMember = readonly [name: string, value: number];

const SMALLEST_FIRST = [integers.u8, integers.i8, integers.u16, integers.i16, integers.u32, integers.i32];

export function enumMembersOf(members: unknown): EnumMember[] {
  if (Array.isArray(members)) return members.map((name, value) => [name, value]);
  if (typeof members === 'object' && members !== null) return Object.entries(members);
  throw new TypeError(`t.enum takes an array of names or an object of numbers, but got ${show(members)}.`);
}

/** Names stored as integers. */
export class EnumCodec extends ScalarCodec {
  readonly tag: IntegerCodec;
  readonly #values = new Map<unknown, number>();
  readonly #names = new Map<unknown, string>();

  constructor(members: readonly EnumMember[], tagLayout?: unknown) {
    const tag =
      tagLayout ??
      SMALLEST_FIRST.find(({ number }) =>
        members.every(([, value]) => typeof value === 'number' && number?.fits(value)),
      ) ??
      integers.i32;
    if (!(tag instanceof IntegerCodec) || tag.number === null) {
      throw new TypeError(`An enum's tag must be an integer layout of up to 32 bits, but is ${show(tag)}.`);
    }
    if (members.length === 0) throw new RangeError('An enum or a union needs at least one member.');
    super(['enum', members, tag.description], tag.size, tag.alignment);
    this.tag = tag;
    this.width = tag.width;
    for (const [name, value] of members) {
      if (typeof name !== 'string') throw new TypeError(`An enum's names must be strings, but one is ${show(name)}.`);
      tag.accept(value, name);
      if (this.#values.has(name) || this.#names.has(value)) {
        throw new RangeError(`The enum member ${show(name)} repeats a name or the value ${value}.`);
      }
      this.#values.set(name, value);
      this.#names.set(value, name);
    }
    this.initialize = (memory, offset) => tag.store(memory, offset, members[0][1], true);
  }

  accept(value: unknown, name: string): number {
    const stored = this.#values.get(value);
    if (stored !== undefined) return stored;
    const message = `${name} must be one of ${show([...this.#values.keys()])}, but is ${show(value)}.`;
    throw typeof value === 'string' ? new RangeError(message) : new TypeError(message);
  }

  store(memory: Memory, offset: number, accepted: number, little: boolean): void {
    this.tag.store(memory, offset, accepted, little);
  }

  load(memory: Memory, offset: number, little: boolean): string {
    return this.nameOf(this.tag.load(memory, offset, little));
  }

  nameOf(value: number | bigint): string {
    const name = this.#names.get(value);
    if (name === undefined) {
      throw invalidValueError(`${value} is not the tag of any of ${show([...this.#values.keys()])}`);
    }
    return name;
  }
}
