import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, truncateSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Input } from '../../docs/examples/command/input.js';
import { tally } from '../../docs/examples/count/tally.js';
import { wholeLines } from '../../docs/examples/count/text.js';
import { Totals } from '../../docs/examples/count/totals.js';
import { examplePath, root, runProgram, tempFolder, until } from '../helpers.js';

const MAIN = examplePath('start');
const PART = 2 ** 18;
const env = { ...process.env, npm_lifecycle_event: '', JOB_WORKERS: '', NODE: process.execPath, MAIN };

const ENCODINGS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a mark': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16LE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
};

/** Runs `line` in a folder of `files`. In it `count` is the command, up to its field. */
function shell(line, files = {}, variables = {}) {
  const cwd = tempFolder();
  for (const [name, contents] of Object.entries(files)) writeFileSync(join(cwd, name), contents);
  const script = `count() { "$NODE" "$MAIN" --count-by "$@"; }; ${line}`;
  return runProgram('bash', ['-c', script], { cwd, env: { ...env, ...variables } });
}

/** The plainest count of the field `a.b`, which shares no code with the command. */
function oracle(text) {
  const counts = new Map();
  for (const line of text.split('\n').filter((line) => line.trim() !== '')) {
    const json = JSON.stringify(JSON.parse(line)?.a?.b ?? null);
    counts.set(json, (counts.get(json) ?? 0) + 1);
  }
  return [...counts]
    .sort(([a, m], [b, n]) => n - m || Buffer.compare(Buffer.from(a), Buffer.from(b)))
    .map(([json, count]) => `${count}\t${json}\n`)
    .join('');
}

/** Several parts of lines, of which some are longer than a part. In UTF-16, U+0A0A and U+0100 hold a newline's bytes. */
function randomLog(seed) {
  const value = fc.oneof(
    fc.jsonValue({ maxDepth: 2 }),
    fc.constantFrom(1, '1', 'é', '😀', '\uff21', '\u0a0a\u0100\u0a0a'),
  );
  const record = fc.oneof(value, fc.record({ a: value }), fc.record({ a: fc.record({ b: value }) }));
  const line = fc.tuple(record, fc.constantFrom('\n', '\r\n', '\n\n', '\r\n \t\r\n'));
  const block = fc.sample(line, { seed, numRuns: 3000 }).map(([record, end]) => JSON.stringify(record) + end);
  const long = (length) => `{"pad":"${'x'.repeat(length)}","a":{"b":"long"}}\n`;
  return [PART - 20, 2.5 * PART, 9].map((length) => block.join('').repeat(4) + long(length)).join('') + block[0].trim();
}

function reportOf(field, lines) {
  const { counts, fault } = tally(Buffer.from(lines.join('\n')), { field, encoding: 'UTF-8' });
  expect(fault).toBe(null);
  const totals = new Totals();
  totals.add(counts);
  return [...totals.report()].join('').trim().replaceAll('\t', ' ').split('\n');
}

describe('values', () => {
  test.each([
    ['a.b', ['{"a":null}', '{"a":1}', '{"a":"b"}', '{}', 'null', '7', '{"a":{"b":null}}'], ['7 null']],
    ['constructor', ['{}', '[]', '"x"', '{"constructor":0}'], ['3 null', '1 0']],
    ['__proto__', ['{}', '{"__proto__":false}'], ['1 false', '1 null']],
    ['a.length', ['{"a":[1]}', '{"a":"x"}', '{"a":{"length":2}}'], ['2 null', '1 2']],
    ['a.0', ['{"a":["x"]}', '{"a":{"0":"x"}}', '{"a":"x"}'], ['2 "x"', '1 null']],
    ['a.b.c', ['{"a.b.c":1}', '{"a":{"b.c":1}}', '{"a.b":{"c":1}}', '{"a.b.c":1,"a":{"b":{"c":2}}}'], ['3 1', '1 2']],
  ])('the field %s is looked up only in what the line holds', (field, lines, expected) => {
    expect(reportOf(field, lines)).toEqual(expected);
  });

  test.each([
    ['1 "1" 1.0 10e-1 true "true" "null"', '3 1|1 "1"|1 "null"|1 "true"|1 true'],
    ['{"x":1} {"x":1.0} "{\\"x\\":1}" [1,2] []', '2 {"x":1}|1 "{\\"x\\":1}"|1 [1,2]|1 []'],
    ['"é" "\\u00e9" "\\ud800" "\\ud801" "\\t"', '2 "é"|1 "\\t"|1 "\\ud800"|1 "\\ud801"'],
    ['"😀" "Ａ" "a" "B" "ä" 10 9', '1 "B"|1 "a"|1 "ä"|1 "Ａ"|1 "😀"|1 10|1 9'],
    ['9007199254740993 9007199254740992 9007199254740993.0', '2 9007199254740993|1 9007199254740992'],
    ['-123456789012345678901234567890 -1.2345678901234567890123456789E29', '2 -123456789012345678901234567890'],
    ['0.1 0.10000000000000000000 0.10000000000000001', '2 0.1|1 0.10000000000000001'],
    ['1e400 10e399 -1e400 1e-400 0 -0 null', '2 0|2 1e+400|1 -1e+400|1 1e-400|1 null'],
    ['[9007199254740993,"9007199254740993"]', '1 [9007199254740993,"9007199254740993"]'],
    ['{"\\u0023number#1":1e999} ["#number#1",1e999]', '1 ["#number#1",1e+999]|1 {"#number#1":1e+999}'],
  ])('%s are counted as %s', (values, expected) => {
    const lines = values.split(' ').map((value) => `{"id":18446744073709551615,"v": ${value}}`);
    expect(reportOf('v', lines).join('|')).toBe(expected);
  });

  test('totals go on in another Map when one is full', () => {
    const totals = new Totals(2);
    for (const key of 'abcdeadd') totals.add(new Map([[key, 1]]));
    expect([...totals.report()].join('')).toBe('3\td\n2\ta\n1\tb\n1\tc\n1\te\n');
  });
});

test.each(Object.keys(ENCODINGS))('a pipe in %s is cut between lines, however its chunks fall', async (encoding) => {
  const bytes = ENCODINGS[encoding]('\n"\u0a0a\u0100\u0a0a"\n"😀"\r\n\n1\n'.repeat(5));
  const newline = ENCODINGS[encoding]('\n').subarray(encoding.includes('16') ? -2 : -1);
  for (let size = 1; size < 12; size++) {
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) =>
      bytes.subarray(i * size, (i + 1) * size),
    );
    const parts = [];
    for await (const part of wholeLines(chunks)) parts.push(part);
    expect(Buffer.concat(parts)).toEqual(bytes);
    for (const part of parts)
      expect([part.length % newline.length, part.subarray(-newline.length)]).toEqual([0, newline]);
  }
});

describe.each(['0', '2'])('with %s workers', (JOB_WORKERS) => {
  const run = (line, files) => shell(line, files, { JOB_WORKERS });

  test.each(Object.keys(ENCODINGS))(
    '%s from a file, a pipe and standard input counts as on the oracle',
    async (name) => {
      const text = randomLog(name.length);
      const result = await run('count a.b log empty <(cat log) - < log', { log: ENCODINGS[name](text), empty: '' });
      expect(result).toMatchObject({ status: 0, stderr: '', stdout: oracle([text, text, text].join('\n')) });
    },
  );

  test('files in several encodings add up, and so do files that were joined', async () => {
    const files = Object.fromEntries(Object.values(ENCODINGS).map((encode, i) => [i, encode('{"é":"ü"}\r\n')]));
    expect((await run('cat 1 1 | count é 0 1 - 2 3', files)).stdout).toBe('6\t"ü"\n');
  });

  test('very many distinct values are all counted, and a closed pipe ends it quietly', async () => {
    const log = Array.from({ length: 200_000 }, (_, i) => `{"a":{"b":"${(i * i) % 190_003}"}}\n`).join('');
    const expected = oracle(log);
    expect((await run('count a.b < log', { log })).stdout === expected).toBe(true);
    const { stdout, stderr } = await run('count a.b log | head -1', { log });
    expect([stdout, stderr]).toEqual([expected.slice(0, expected.indexOf('\n') + 1), '']);
  });

  test.each([
    ['UTF-8', 1],
    ['UTF-8', PART / 16],
    ['UTF-8', PART / 16 + 1],
    ['UTF-8', 200_000],
    ['UTF-16BE', 123_457],
  ])('in %s the first bad line is named, as line %i', async (name, number) => {
    const lines = Array.from({ length: 200_000 }, (_, i) => (i % 7 === 3 ? ' '.repeat(15) : '{"a":"1234567"}'));
    lines[number - 1] = '{"a":"1234567"]';
    const files = { good: '{}\n', bad: ENCODINGS[name](`${lines.join('\n')}\n${'{}\n'.repeat(PART / 2)}oops\n`) };
    for (const [line, file] of [
      ['count a good bad', 'bad'],
      ['cat bad | count a', '(standard input)'],
    ]) {
      const stderr = expect.stringContaining(`count: ${file}: line ${number}: it is not JSON.`);
      expect(await run(line, files)).toMatchObject({ status: 2, stdout: '', stderr });
    }
  });

  test.each([
    [Buffer.from('{}\n\n{"a":"caf\xe9"}\n', 'latin1'), /line 3: it is not valid UTF-8/],
    [Buffer.from('{}\n{\n"\xe9"\n', 'latin1'), /line 2: it is not JSON/],
    [ENCODINGS['UTF-16LE']('{}\n{} ').subarray(0, -1), /line 2: it ends in the middle/],
    [Buffer.from('{}\n', 'utf16le'), /line 1: .*UTF-16 without a byte-order mark/],
    [Buffer.from('[\r\n  {}\r\n]'), /line 1: .*Each record must be one line/],
    [Buffer.from('{}\r{}\r'), /line 1: .*Carriage returns alone/],
  ])('damaged text %# is refused with its line and its cause', async (log, message) => {
    const stderr = expect.stringMatching(message);
    expect(await run('count a log', { log })).toMatchObject({ status: 2, stdout: '', stderr });
  });

  test('a line that never ends is refused', async () => {
    const { status, stderr } = await run('echo {} > log; truncate -s 300M log; count a log');
    expect([status, stderr]).toEqual([2, expect.stringContaining('log: line 2: it is longer than 256 MiB')]);
  });

  test('a bad line ends it while its pipe stays open', async () => {
    const line = 'mkfifo pipe; exec 3<>pipe; (yes {} | head -100000; echo oops) >&3 & count a pipe';
    expect(await run(line)).toMatchObject({ status: 2, stderr: expect.stringContaining('pipe: line 100001:') });
  });
});

test.each([
  ['count a log missing', /missing: no such file/],
  ['count a .', /\.: .*directory/],
  ['count', /argument missing.*Usage/s],
  ["count '' log", /Give one FIELD/],
  ['count a --count-by b log', /Give one FIELD/],
  ['count a -c log', /Unknown option '-c'/],
  ['JOB_WORKERS=many count a log', /JOB_WORKERS must be a number/],
])('%s names the cause, and prints no counts', async (line, message) => {
  expect(await shell(line, { log: '{}\n' })).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

test.skipIf(availableParallelism() < 2).each([
  ['"$MAIN" --count-by a small', false],
  ['"$MAIN" --count-by a < <(cat small)', false],
  ['"$MAIN" a small large', false],
  ['"$MAIN" --count-by a large', true],
  ['"$MAIN" --count-by a < <(cat large)', true],
])('whether %s loads the runner is %s', async (args, expected) => {
  const report =
    'process.on("exit", () => console.error(Object.keys(require.cache).some((path) => /piscina/.test(path))))';
  const line = `yes "$(printf %999s){}" | head -200000 > large; "$NODE" -r ./report.cjs ${args}`;
  const { stderr } = await shell(line, { small: '{}\n', 'report.cjs': report });
  expect(stderr.trim().split('\n').at(-1)).toBe(String(expected));
});

test('npm start counts paths from where it was run', async () => {
  const result = await shell(`npm start -s --prefix '${root}' -- --count-by=a log`, { log: '{"a":1}' });
  expect(result).toMatchObject({ status: 0, stdout: '1\t1\n' });
});

test('npm start with no arguments counts a log of its own in two ways, and removes it', async () => {
  const TMPDIR = tempFolder();
  const { status, stdout } = await runProgram(process.execPath, [MAIN], { env: { ...env, TMPDIR } });
  expect(stdout).toMatch(/\d+\t"info"\n.*One thread: +[\d.]+ s\n\d workers?: +[\d.]+ s/s);
  expect([status, readdirSync(TMPDIR)]).toEqual([0, []]);
});

test('Ctrl-C leaves no generated log behind', async () => {
  const TMPDIR = tempFolder();
  const child = spawn(process.execPath, [MAIN], { env: { ...env, TMPDIR }, stdio: 'ignore' });
  onTestFinished(() => void child.kill());
  await until(() => readdirSync(TMPDIR).length > 0);
  child.kill('SIGINT');
  expect([(await once(child, 'exit'))[0], readdirSync(TMPDIR)]).toEqual([130, []]);
});

test('a path in the spelling of jq gets a hint, and --help the usage', async () => {
  const files = { log: '{"a":[1]}\n' };
  for (const field of ['.a', "'a[0]'"]) {
    const hinted = { status: 0, stdout: '1\tnull\n', stderr: expect.stringContaining('a.b.0') };
    expect(await shell(`count ${field} log`, files)).toMatchObject(hinted);
  }
  expect(await shell('"$NODE" "$MAIN" --help')).toMatchObject({ status: 0, stdout: expect.stringMatching(/^Usage/) });
});

test('a file that shrinks while one thread reads it is an error', () => {
  const path = join(tempFolder(), 'log');
  writeFileSync(path, '{}\n'.repeat(100));
  const input = new Input(Buffer.from(path));
  onTestFinished(() => input.close());
  const chunks = input.chunks(30);
  chunks.next();
  truncateSync(path, 60);
  expect(() => [...chunks]).toThrow('shrank to 60 bytes');
});
