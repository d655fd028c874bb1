import { aborts } from '../waiting/cancellation.js';

/**
 * A fill function's second argument. An `AbortSignal` costs about as much as a small task, so it is made only when it is
 * asked for. The other members are static, so that the program sees nothing but `signal`.
 */
export class FillContext {
  static readonly #OWN_SIGNAL = {
    ...Object.getOwnPropertyDescriptor(FillContext.prototype, 'signal'),
    enumerable: true,
  };
  #causes: readonly (AbortSignal | undefined)[];
  #signal: AbortSignal | null = null;
  #stopListening: (() => void)[] | null = null;

  /** `signal` aborts with the first of `causes` that does, and for its reason. */
  constructor(causes: readonly (AbortSignal | undefined)[]) {
    this.#causes = causes;
  }

  /** A spread copies only own properties. A function of one parameter is spared the cost of defining one. */
  static for(fill: { length: number }, causes: readonly (AbortSignal | undefined)[]): FillContext {
    const context = new FillContext(causes);
    return fill.length === 1 ? context : Object.defineProperty(context, 'signal', FillContext.#OWN_SIGNAL);
  }

  /** Call it when the task has ended. From then on `signal` stays as it is, even if it has yet to be made. */
  static end(context: FillContext): void {
    if (context.#stopListening !== null) for (const stop of context.#stopListening) stop();
    context.#causes = [context.#causes.find(hasAborted)];
  }

  get signal(): AbortSignal {
    this.#signal ??= this.#follow();
    return this.#signal;
  }

  #follow(): AbortSignal {
    const first = this.#causes.find(hasAborted);
    if (first !== undefined) return AbortSignal.abort(first.reason);
    const controller = new AbortController();
    this.#stopListening = this.#causes.flatMap((cause) =>
      cause === undefined ? [] : aborts.add(cause, () => controller.abort(cause.reason)),
    );
    return controller.signal;
  }
}

function hasAborted(signal: AbortSignal | undefined): boolean {
  return signal?.aborted === true;
}
