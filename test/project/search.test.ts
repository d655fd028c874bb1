import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { root, runProgram, tempFolder } from '../helpers.js';

const MAIN = join(root, 'build/docs/examples/start.js');
const SLOT = 2 ** 22;
const env = { ...process.env, LC_ALL: 'C', npm_lifecycle_event: '', NODE: process.execPath, MAIN };

function folderOf(files) {
  const cwd = tempFolder();
  for (const [name, contents] of Object.entries(files)) writeFileSync(join(cwd, name), contents, 'latin1');
  return cwd;
}

/** `$SEARCH` in `line` is ours in one run, and grep in the other. `workers` forces so many on it. */
async function expectSameAsGrep(line, cwd, workers = '') {
  const run = (search) => runProgram('bash', ['-c', line.replace('$SEARCH', search)], { cwd, env });
  const [ours, greps] = await Promise.all([run(`JOB_WORKERS=${workers} "$NODE" "$MAIN"`), run('grep -aF')]);
  expect({ line, status: ours.status, same: ours.bytes.equals(greps.bytes) }).toEqual({
    line,
    status: greps.status,
    same: true,
  });
  return ours;
}

const small = {
  crlf: 'one cat\r\ndog\r\n\r\ncat\r\n',
  latin1: 'caf\xe9 cat\nna\xefve\n\0cat\xff\n',
  unended: 'dog\n-c\n--count-by x\ncat',
  empty: '',
  utf16: '\xff\xfec\0a\0t\0\n\0',
};

test.each([
  'cat crlf',
  'cat latin1 unended empty crlf',
  '-c cat crlf empty unended',
  'cat unended -c',
  'bird crlf empty',
  "'' crlf unended empty",
  "$'dog\\nve' crlf latin1",
  "$'\\xe9' latin1",
  '-- -c unended',
  '-- --count-by unended',
  '-c -- --count-by unended',
  'cat <(cat unended) crlf',
  'cat < unended',
  'cat crlf - < <(cat unended)',
])('search %s prints what grep does', async (args) => {
  for (const workers of ['', '2'])
    expect((await expectSameAsGrep(`$SEARCH ${args}`, folderOf(small), workers)).stderr).toBe('');
});

test.each([
  ['cat missing crlf', /missing: no such file/],
  ['-c cat . crlf', /directory/],
  ['cat utf16', /utf16 is UTF-16/],
  ['cat crlf >> crlf', /also the output/],
  ['cat < crlf >> crlf', /\(standard input\): input file is also the output/],
  ['cat < .', /\(standard input\): .*directory/],
  ['-c cat - crlf < .', /\(standard input\): .*directory/],
  ['cat 0> write-only', /\(standard input\): bad file descriptor/],
  ['-c', /TEXT is missing/],
  ['--bogus cat crlf', /Unknown option/],
])('search %s names the cause, and exits as grep does', async (args, message) => {
  for (const workers of ['', '2'])
    expect((await expectSameAsGrep(`$SEARCH ${args}`, folderOf(small), workers)).stderr).toMatch(message);
});

test('lines around and far past the size of a slot match as in grep, from files and pipes', async () => {
  const length = fc.oneof(fc.nat(50), fc.integer({ min: SLOT - 4, max: SLOT + 1 }), fc.nat(2.5 * SLOT));
  const line = fc
    .tuple(length, fc.constantFrom('needle', 'nope'), fc.nat(9))
    .map(([n, word, m]) => 'x'.repeat(n) + word + 'y'.repeat(m));
  const [a, b] = fc.sample(fc.array(line, { minLength: 8, maxLength: 8 }), { seed: 6, numRuns: 2 });
  const many = Array.from({ length: 1_000_000 }, (_, i) => (i % 3 ? `line ${i}` : `needle ${i}`));
  const cwd = folderOf({
    a: `${a.join('\n')}\n`,
    b: `${b.join('\n')}\n${'z'.repeat(SLOT - 6)}needle`,
    many: many.join('\n'),
  });
  for (const args of ['needle a', 'needle a b many', '-c needle a b many', 'needle < <(cat b many a)']) {
    for (const workers of ['0', '2']) await expectSameAsGrep(`$SEARCH ${args}`, cwd, workers);
  }
});

test('a closed pipe ends it quietly', async () => {
  const result = await runProgram('bash', ['-c', 'yes | "$NODE" "$MAIN" y | head -1'], { env });
  expect(result).toMatchObject({ stdout: 'y\n', stderr: '' });
});

test('memory stays flat over 2 GiB, even on one line', async () => {
  const report = 'data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))';
  const line = `head -c 2G /dev/zero | "$NODE" --import '${report}' "$MAIN" -c x`;
  const { stdout, stderr } = await runProgram('bash', ['-c', line], { env });
  expect(stdout).toBe('0\n');
  expect(Number(stderr.trim().split('\n').at(-1)) / 1024).toBeLessThan(400);
});

test.skipIf(process.platform !== 'linux')('a terminal gets a progress line, which is cleared', async () => {
  const cwd = folderOf(small);
  const { stdout } = await runProgram('script', ['-qec', '"$NODE" "$MAIN" -c cat crlf', '/dev/null'], { cwd, env });
  expect(stdout.replaceAll('\r\x1b[K', '|')).toMatch(/\|searched [\d.]+ MiB, \d+ MiB\/s\|2\r\n$/);
});

test('npm start searches paths from where it was run', async () => {
  const result = await runProgram('npm', ['start', '-s', '--prefix', root, '--', 'dog', 'crlf'], {
    cwd: folderOf(small),
  });
  expect(result).toMatchObject({ status: 0, stdout: 'dog\r\n' });
});
