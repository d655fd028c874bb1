import { execFileSync, spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { milliseconds } from '../comparison.js';

/** The command that runs a module, whose `path` is relative to this folder. */
export function script(path: string, ...args: string[]): string[] {
  return [process.execPath, fileURLToPath(new URL(path, import.meta.url)), ...args];
}

/** What `npm start` runs. */
export const START: string[] = script('../../docs/examples/start.js');

export function isInstalled(command: string): boolean {
  return spawnSync(command, ['--version']).status === 0;
}

/** The milliseconds of a whole process. Its output is checked afterwards. */
export async function timeProgram([command, ...args]: string[], check: (output: Buffer) => void): Promise<number> {
  const env = { ...process.env, LC_ALL: 'C', npm_lifecycle_event: '' };
  let output = Buffer.alloc(0);
  const time = await milliseconds(() => {
    output = execFileSync(command, args, { maxBuffer: 2 ** 26, env });
  });
  check(output);
  return time;
}
