import { once } from 'node:events';
import type { Piscina } from 'piscina';

/**
 * Knows which of piscina's workers are still loading. Node aborts the process if one is terminated just as it
 * `require`s an ES module with a default export, so an orderly end waits for them.
 */
export class Startup {
  readonly #piscina: Piscina;
  readonly #loaded = new WeakSet<object>();

  constructor(piscina: Piscina) {
    this.#piscina = piscina;
    // Piscina announces its first workers at once, and later ones when they have loaded. Each then sends a message.
    const first = new WeakSet(piscina.threads);
    for (const worker of piscina.threads) worker.once('message', () => this.#loaded.add(worker));
    piscina.on('workerCreate', ({ id }: { id: number }) => {
      const worker = piscina.threads.find(({ threadId }) => threadId === id);
      if (worker !== undefined && !first.has(worker)) this.#loaded.add(worker);
    });
  }

  finished(): Promise<unknown> {
    const loading = this.#piscina.threads.filter((worker) => !this.#loaded.has(worker));
    return Promise.allSettled(loading.map((worker) => Promise.race([once(worker, 'message'), once(worker, 'exit')])));
  }
}
