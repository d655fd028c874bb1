import { existsSync, readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';

export const USAGE = 'Usage: npm start -- [-c] TEXT [FILE...]';

export interface Command {
  /** A line matches if it has any of them. As in grep, each line of TEXT is one. */
  needles: Buffer[];
  files: Buffer[];
  countOnly: boolean;
}

/** One character a byte. Node decodes arguments as UTF-8, which loses any other encoding, but Linux keeps the bytes. */
function rawArguments(): string[] {
  const args = process.argv.slice(2);
  if (args.some((arg) => arg.includes('\ufffd')) && existsSync('/proc/self/cmdline')) {
    return readFileSync('/proc/self/cmdline', 'latin1')
      .split('\0')
      .slice(-args.length - 1, -1);
  }
  return args.map((arg) => Buffer.from(arg).toString('latin1'));
}

export function parseCommand(): Command | Error {
  try {
    const options = { count: { type: 'boolean', short: 'c' } } as const;
    const { values, positionals } = parseArgs({ args: rawArguments(), options, allowPositionals: true });
    if (positionals.length === 0) return new Error('TEXT is missing.');
    const [text, ...files] = positionals;
    const bytes = (raw: string): Buffer => Buffer.from(raw, 'latin1');
    return {
      needles: text.split('\n').map(bytes),
      files: (files.length > 0 ? files : ['-']).map(bytes),
      countOnly: values.count === true,
    };
  } catch (error) {
    return error as Error;
  }
}
