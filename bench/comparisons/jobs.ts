import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { sampleLog } from '../../docs/examples/count/sample.js';
import { type Comparison, contendersOf, type Sample } from '../comparison.js';
import { repeatedFile } from '../support/corpus.js';
import { isInstalled, START, script, timeProgram } from '../support/programs.js';

const FIELD = 'level';
const [COUNT_MEBIBYTES, JQ_MEBIBYTES, GZIP_MEBIBYTES] = [512, 32, 256];
const JQ = `jq, scaled from ${JQ_MEBIBYTES} MiB`;
const JQ_PROGRAM = `reduce (inputs | .[$field] | tojson) as $value ({}; .[$value] += 1)
  | to_entries | sort_by(-.value, .key)[] | "\\(.value)\\t\\(.key)"`;

/** Each takes the field and the file. */
const COUNTERS: Record<string, string[]> = {
  slabpool: [...START, '--count-by'],
  'one thread': script('count-rivals.js', 'one-thread'),
  piscina: script('count-rivals.js', 'piscina'),
  'bare workers': script('count-rivals.js', 'bare'),
  ...(isInstalled('jq') && { [JQ]: ['jq', '-rn', JQ_PROGRAM, '--arg', 'field'] }),
};

/** Each compresses standard input at level 6. */
const COMPRESSORS: Record<string, string[]> = {
  slabpool: script('gzip-programs.js', 'slabpool'),
  'one thread': script('gzip-programs.js', 'one-thread'),
  ...(isInstalled('pigz') && { pigz: ['pigz', '-6'] }),
};

/** Worked out with none of the contenders' code. */
function expectedCounts(block: Buffer, times: number): string {
  const values = Array.from(String(block).trim().split('\n'), (line) => JSON.stringify(JSON.parse(line)[FIELD]));
  return [...new Set(values)]
    .sort()
    .map((value) => ({ value, count: times * values.filter((other) => other === value).length }))
    .sort((a, b) => b.count - a.count)
    .map(({ value, count }) => `${count}\t${value}\n`)
    .join('');
}

function counter(name: string): Sample {
  const [block, times] = [sampleLog(), name === JQ ? JQ_MEBIBYTES : COUNT_MEBIBYTES];
  const command = [...COUNTERS[name], FIELD, repeatedFile('log.ndjson', block, times)];
  const expected = expectedCounts(block, times);
  return async () =>
    (COUNT_MEBIBYTES / times) * (await timeProgram(command, (output) => assert.equal(String(output), expected)));
}

function compressor(name: string): Sample {
  const path = repeatedFile('log.ndjson', sampleLog(), GZIP_MEBIBYTES);
  const digestOf = (bytes: Buffer): string => createHash('sha1').update(bytes).digest('hex');
  const expected = digestOf(readFileSync(path));
  const command = ['sh', '-c', 'cat "$0" | "$@"', path, ...COMPRESSORS[name]];
  return () => timeProgram(command, (output) => assert.equal(digestOf(gunzipSync(output)), expected));
}

export const jobs: Comparison[] = [
  {
    id: 'job/count',
    title: `the main job on ${COUNT_MEBIBYTES} MiB of cached JSON lines: the whole process`,
    unit: 'ms',
    samples: [0, 3],
    contenders: contendersOf(Object.keys(COUNTERS), counter),
    targets: [{ beside: ['bare workers'], atLeast: 0.85 }],
  },
  {
    id: 'job/gzip',
    title: `gzip of ${GZIP_MEBIBYTES} MiB of JSON lines, from a pipe to a pipe: the whole process`,
    unit: 'ms',
    samples: [0, 3],
    contenders: contendersOf(Object.keys(COMPRESSORS), compressor),
    targets: [{ beside: ['one thread'], atLeast: 1.5 }],
  },
];
