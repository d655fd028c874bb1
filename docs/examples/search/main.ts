// A parallel `LC_ALL=C grep -aF`: npm start -- [-c] TEXT [FILE...]
import { createReadStream, fstatSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { getSystemErrorMap } from 'node:util';
import { type Command, parseCommand, USAGE } from './command.js';
import { demonstrate } from './demo.js';
import { NEWLINE } from './lines.js';
import { Progress } from './progress.js';
import { search, startRunner } from './search.js';

const enum Exit {
  Matched = 0,
  NoMatch = 1,
  Trouble = 2,
}

const progress = new Progress();

function complain(message: string): void {
  progress.clear();
  console.error(`search: ${message}`);
}

/** The output's own 'error' listener ends the program. */
function print(bytes: Buffer): Promise<unknown> {
  progress.makeWay(bytes.at(-1) === NEWLINE);
  return new Promise((resolve) => process.stdout.write(bytes, resolve));
}

function reasonOf(error: unknown): string {
  const { errno = 0, message } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno)?.[1] ?? message;
}

/** With `>> FILE` the search would read its own output for ever. */
function refuseOwnOutput(descriptor: number): void {
  const [input, output] = [fstatSync(descriptor), fstatSync(1)];
  if (output.isFile() && input.dev === output.dev && input.ino === output.ino) {
    throw new Error('input file is also the output');
  }
}

/** For a directory or a disk `process.stdin` is an empty stream, which would hide the error or the data. */
function standardInput(): Readable {
  const input = fstatSync(0);
  if (!input.isDirectory() && !input.isBlockDevice()) return process.stdin;
  return createReadStream('', { fd: 0, autoClose: false });
}

async function searchAll({ needles, files, countOnly }: Command): Promise<Exit> {
  const runner = startRunner(needles);
  let [matched, troubled] = [false, false];
  for (const path of files) {
    const name = String(path) === '-' ? Buffer.from('(standard input)') : path;
    const prefix = files.length > 1 ? Buffer.concat([name, Buffer.from(':')]) : Buffer.alloc(0);
    const onRead = (length: number, isUtf16: boolean): void => {
      if (isUtf16)
        complain(`${name} is UTF-16, and text is matched byte for byte. Convert it: iconv -f UTF-16 -t UTF-8`);
      progress.add(length);
    };
    let file: FileHandle | undefined;
    let count: number | undefined;
    try {
      if (name === path) file = await open(path);
      if (!countOnly) refuseOwnOutput(file?.fd ?? 0);
      count = 0;
      count = await search(runner, file ?? standardInput(), {
        needles,
        prefix,
        print: countOnly ? null : print,
        onRead,
      });
      matched ||= count > 0;
    } catch (error) {
      complain(`${name}: ${reasonOf(error)}`);
      troubled = true;
    }
    await file?.close();
    progress.clear();
    if (countOnly && count !== undefined) process.stdout.write(Buffer.concat([prefix, Buffer.from(`${count}\n`)]));
  }
  await runner.close();
  if (troubled) return Exit.Trouble;
  return matched ? Exit.Matched : Exit.NoMatch;
}

process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  progress.clear();
  if (error.code !== 'EPIPE') complain(`write error: ${reasonOf(error)}`);
  process.exit(error.code === 'EPIPE' ? Exit.Matched : Exit.Trouble);
});

// npm runs scripts in the package's folder, and the user's paths are relative to their own.
if (process.env.npm_lifecycle_event === 'start') process.chdir(process.env.INIT_CWD ?? '.');

const command = process.argv.length > 2 ? parseCommand() : null;
if (command === null) {
  await demonstrate();
} else if (command instanceof Error) {
  complain(`${command.message}\n${USAGE}`);
  process.exitCode = Exit.Trouble;
} else {
  process.exitCode = await searchAll(command);
}
