import { existsSync, readFileSync } from 'node:fs';

export const USAGE = `Usage: npm start -s -- --count-by FIELD [FILE...]
       npm start -s -- [-c] TEXT [FILE...]`;

/** One character a byte. Node decodes arguments as UTF-8, which loses any other encoding, but Linux keeps the bytes. */
export function rawArguments(): string[] {
  const args = process.argv.slice(2);
  if (args.some((arg) => arg.includes('\ufffd')) && existsSync('/proc/self/cmdline')) {
    return readFileSync('/proc/self/cmdline', 'latin1')
      .split('\0')
      .slice(-args.length - 1, -1);
  }
  return args.map((arg) => Buffer.from(arg).toString('latin1'));
}

export function bytesOf(raw: string): Buffer {
  return Buffer.from(raw, 'latin1');
}

/** No file at all means standard input, as `-` does. */
export function pathsOf(raw: string[]): Buffer[] {
  return (raw.length > 0 ? raw : ['-']).map(bytesOf);
}
