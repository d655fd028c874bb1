import { getSystemErrorMap } from 'node:util';
import { Progress } from './progress.js';

/** The exit status of a command that could not do its work. */
export const TROUBLE = 2;

export function reasonOf(error: unknown): string {
  const { errno = 0, message } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno)?.[1] ?? message;
}

/** All that a command writes. A failed write ends the program, and quietly if the reader has only left. */
export class Output {
  readonly progress: Progress;
  readonly #command: string;

  constructor(command: string) {
    this.#command = command;
    this.progress = new Progress(`${command}ed`);
    process.stdout.on('error', (error: NodeJS.ErrnoException) => {
      this.progress.clear();
      if (error.code !== 'EPIPE') this.complain(`write error: ${reasonOf(error)}`);
      process.exit(error.code === 'EPIPE' ? 0 : TROUBLE);
    });
  }

  /** `bytes` may be reused once it resolves. */
  readonly print = (bytes: Buffer): Promise<unknown> => {
    this.progress.makeWay(bytes.at(-1) === 0x0a);
    return new Promise((resolve) => process.stdout.write(bytes, resolve));
  };

  complain(message: string): void {
    this.progress.clear();
    console.error(`${this.#command}: ${message}`);
  }
}
