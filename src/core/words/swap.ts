/*
 * The swap of the fast paths. V8 compiles `Atomics.compareExchange` to a call of a general builtin, and a call of a
 * WebAssembly function to much less, which saves a quarter of a create and a destroy. Both are the same sequentially
 * consistent operation on the same word, so threads need not agree on which they use.
 */
import { readFileSync } from 'node:fs';

/** As `Atomics.compareExchange` on one array of words. */
export type Swap = (at: number, expected: number, next: number) => number;

/** A shared `WebAssembly.Memory`. It survives structured cloning, and starts on a page boundary. */
export interface SwapMemory {
  readonly buffer: SharedArrayBuffer;
}

declare const WebAssembly: {
  Memory: new (limits: { initial: number; maximum: number; shared: true }) => SwapMemory;
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: { s: Swap } };
};

const PAGE_BYTES = 2 ** 16;

/** Each takes up to 10 GiB of address space until it is collected, so a thread makes only so many. */
const MOST_MEMORIES = 16;

// biome-ignore format: a section a line
const MODULE = Uint8Array.of(
  0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0,
  // (type (func (param i32 i32 i32) (result i32)))
  1, 8, 1, 0x60, 3, 0x7f, 0x7f, 0x7f, 1, 0x7f,
  // (import "m" "m" (memory 0 65536 shared))
  2, 11, 1, 1, 0x6d, 1, 0x6d, 2, 3, 0, 0x80, 0x80, 4,
  // (func (type 0))
  3, 2, 1, 0,
  // (export "s" (func 0))
  7, 5, 1, 1, 0x73, 0, 0,
  // (i32.atomic.rmw.cmpxchg (i32.shl (local.get 0) (i32.const 2)) (local.get 1) (local.get 2))
  10, 17, 1, 15, 0, 0x20, 0, 0x41, 2, 0x74, 0x20, 1, 0x20, 2, 0xfe, 0x48, 2, 0, 0x0b,
);

let memoriesLeft: number | undefined;
let compiled: object | undefined;

/** Null where one cannot be had, or could take address space that the program needs. */
export function trySwapMemory(byteLength: number): SwapMemory | null {
  const pages = Math.ceil(byteLength / PAGE_BYTES);
  try {
    memoriesLeft ??= hasAddressSpace() ? MOST_MEMORIES : 0;
    if (memoriesLeft === 0) return null;
    memoriesLeft--;
    return new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
  } catch {
    // A refusal costs several collections, so do not ask again.
    memoriesLeft = 0;
    return null;
  }
}

/** `words` starts where `memory` does, if there is one. */
export function swapFor(words: Int32Array, memory: SwapMemory | null): Swap {
  try {
    if (memory) {
      compiled ??= new WebAssembly.Module(MODULE);
      return new WebAssembly.Instance(compiled, { m: { m: memory } }).exports.s;
    }
  } catch {
    // This realm has no WebAssembly, or may not compile any.
  }
  const array = words;
  return (at, expected, next) => Atomics.compareExchange(array, at, expected, next);
}

/** Known only for Node on x86-64 Linux, which has 128 TiB unless `ulimit -v` is set. */
function hasAddressSpace(): boolean {
  const { platform, arch, versions, env } = process;
  if (platform !== 'linux' || arch !== 'x64' || versions.bun || versions.deno || env.SLABPOOL_NO_WASM) return false;
  return /^Max address space +unlimited/m.test(readFileSync('/proc/self/limits', 'latin1'));
}
