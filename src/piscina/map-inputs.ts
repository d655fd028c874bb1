import { isSet } from 'node:util/types';
import { show } from '../arguments.js';
import { isEmitter } from './emitter-signal.js';
import { guardInput, isStream, letGoOfInput } from './upload.js';

export type Source = Iterator<unknown> | AsyncIterator<unknown>;

/** Inputs that the runner makes for itself, from something that it has opened. */
export interface OwnInputs {
  /** Whether tasks fail because of what they are read from. The loop then ends, whatever `stopOnError` says. */
  isBroken(): boolean;
  /** Called once, when the loop has ended and its tasks have settled. */
  dispose(): Promise<void>;
}

/** Where one loop takes its inputs. */
export interface MapInputs {
  readonly iterable: object;
  readonly source: Source;
  readonly isAsync: boolean;
  readonly own: OwnInputs | null;
}

export function openInputs(inputs: unknown, own: OwnInputs | null = null): MapInputs {
  const iterable = (ArrayBuffer.isView(inputs) ? null : inputs) as Iterable<unknown> & AsyncIterable<unknown>;
  if (typeof iterable !== 'object' || (iterable?.[Symbol.asyncIterator] ?? iterable?.[Symbol.iterator]) === undefined)
    throw new TypeError(`map takes an iterable of task inputs, such as an array, but got ${show(inputs)}.`);
  const isAsync = iterable[Symbol.asyncIterator] !== undefined;
  return { iterable, source: openSource(iterable, isAsync), isAsync, own };
}

/** Whatever goes wrong with the source before the loop begins comes out of the loop. */
function openSource(inputs: Iterable<unknown> & AsyncIterable<unknown>, isAsync: boolean): Source {
  // A stream's iterator listens for errors only from its first `next`, but it then reports one that came earlier.
  if (isAsync && 'pipe' in inputs && isEmitter(inputs)) inputs.on('error', () => {});
  try {
    return isAsync ? inputs[Symbol.asyncIterator]() : withStreamsGuarded(inputs, inputs[Symbol.iterator]());
  } catch (error) {
    return {
      next: (): never => {
        throw error;
      },
    };
  }
}

/** The streams in a collection are open already. They may fail before their turn, and the loop may end before it. */
function withStreamsGuarded(inputs: Iterable<unknown>, source: Iterator<unknown>): Iterator<unknown> {
  const streams = Array.isArray(inputs) || isSet(inputs) ? streamsIn(inputs) : [];
  if (streams.length === 0) return source;
  for (const stream of streams) guardInput(stream);
  return {
    next: () => source.next(),
    return: () => {
      for (let step = source.next(); !step.done; step = source.next()) letGoOfInput(step.value);
      return { done: true, value: undefined };
    },
  };
}

function streamsIn(inputs: Iterable<unknown>): unknown[] {
  const streams: unknown[] = [];
  for (const input of inputs) if (isStream(input)) streams.push(input);
  return streams;
}
