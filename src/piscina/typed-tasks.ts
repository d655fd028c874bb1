/* The types by which a caller's `tasks` follow the worker's handlers. Nothing here exists at run time. */
import type { Layout } from '../layout/layout.js';
import type { Lease, Payload } from '../pool/lease.js';
import type { Kept } from './calls.js';
import type { TaskInput } from './input.js';
import type { RunOptions } from './run-options.js';
import type { Parts } from './worker/parts.js';
import type { SlotTask } from './worker/slot-task.js';

type Unchanged = string | number | bigint | boolean | ArrayBufferLike | ArrayBufferView | Date | RegExp | Error;

/** A handler's value as the caller gets it, with each checked list as its plain copy. */
export type Arrived<Value> = Value extends Unchanged | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>
  ? Value
  : Value extends { get: unknown; slice(): infer Slice; toArray(): infer Plain }
    ? Slice extends Buffer
      ? Buffer
      : Plain
    : Value extends object
      ? { [Key in keyof Value]: Arrived<Value[Key]> }
      : Value;

/** Sees the payload in place and the handler's value, before the slot is freed. A task of parts passes those too. */
export type Read<L extends Layout | undefined, Value, Result, P = Parts> = (
  payload: Payload<L>,
  value: Value,
  parts: P,
) => Result | PromiseLike<Result>;

type Options<Data> = Omit<RunOptions, 'name' | 'data'> & (undefined extends Data ? { data?: Data } : { data: Data });

type Input<L extends Layout | undefined, P> = string extends keyof P ? TaskInput<L> : P | Lease;

/** `run` for one handler. */
export interface TaskCall<L extends Layout | undefined, Data, Value, P> {
  <Result>(
    input: Input<L, P>,
    options: Options<Data> & { keep: true; read: Read<L, Value, Result, P> },
  ): Promise<Kept<Payload<L>, Result>>;
  (input: Input<L, P>, options: Options<Data> & { keep: true }): Promise<Kept<Payload<L>, Value>>;
  <Result>(
    input: Input<L, P>,
    options: Options<Data> & { keep?: false; read: Read<L, Value, Result, P> },
  ): Promise<Result>;
  (
    input: Input<L, P>,
    ...options: undefined extends Data
      ? [options?: Options<Data> & { keep?: false }]
      : [options: Options<Data> & { keep?: false }]
  ): Promise<Value>;
}

/** `stream` for one handler. */
export interface TaskStream<L extends Layout | undefined, Data, Value, P> {
  stream(
    input: Input<L, P>,
    ...options: undefined extends Data ? [options?: Options<Data>] : [options: Options<Data>]
  ): AsyncIterableIterator<Arrived<Yielded<Value>>>;
}

type Sequence<Value = unknown> = AsyncIterable<Value> | IterableIterator<Value>;

type Yielded<Value> = Value extends Sequence<infer Each> ? Awaited<Each> : Value;

/** `never` and `any` would pass for a sequence. */
type IsSequence<Value> = [Value] extends [never]
  ? false
  : unknown extends Value
    ? false
    : [Value] extends [Sequence]
      ? true
      : false;

/** A generator can only be streamed. */
type CallsOf<L extends Layout | undefined, Data, Value, P> = TaskStream<L, Data, Value, P> &
  (IsSequence<Value> extends true ? unknown : TaskCall<L, Data, Arrived<Value>, P>);

/** A call for each `slotTask` that `Module` exports. */
export type TasksOf<Module, L extends Layout | undefined = undefined> = {
  readonly [Name in keyof Module as Module[Name] extends SlotTask<unknown, unknown, unknown>
    ? Exclude<Name, 'then'>
    : never]: Module[Name] extends SlotTask<infer Data, infer Value, infer P> ? CallsOf<L, Data, Value, P> : never;
};
