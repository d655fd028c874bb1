import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { root, runProgram } from '../helpers.js';

const read = (path) => readFileSync(join(root, path), 'utf8');
const inDocs = readdirSync(join(root, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'));
const { scripts } = JSON.parse(read('package.json'));

describe.each(['README.md', ...inDocs.map((name) => `docs/${name}`)])('%s', (page) => {
  const text = read(page);
  const blocks = Array.from(text.matchAll(/^```(\w*)\n(.*?)^```$/gms), ([, language, source], index) => ({
    language,
    source,
    name: source.match(/^\/\/ (\S+\.\w+)\n/)?.[1] ?? `block-${index}.m${language}`,
  }));
  const programs = blocks.filter(({ language }) => language === 'js' || language === 'ts');

  test.each(programs.filter(({ name }) => !name.includes('worker')))(
    '$name prints what it says',
    async ({ name, source }) => {
      // Inside the package, so that its name resolves.
      mkdirSync(join(root, 'build'), { recursive: true });
      const cwd = mkdtempSync(join(root, 'build/manual-'));
      onTestFinished(() => rmSync(cwd, { recursive: true }));
      for (const program of programs) writeFileSync(join(cwd, program.name), program.source);
      if (name.endsWith('ts')) {
        const flags = '--ignoreConfig --strict --skipLibCheck --types node --module nodenext --rootDir .'.split(' ');
        const compiler = join(root, 'node_modules/.bin/tsc');
        expect(await runProgram(compiler, [...flags, name], { cwd })).toMatchObject({ status: 0, stdout: '' });
      }
      const stdout = Array.from(source.matchAll(/\/\/ prints (.*)/g), ([, line]) => `${line}\n`).join('');
      const env = { ...process.env, FORCE_COLOR: undefined };
      const result = await runProgram(process.execPath, [name.replace(/ts$/, 'js')], { cwd, env });
      expect([stdout !== '', result.stderr, result.stdout, result.status]).toEqual([true, '', stdout, 0]);
    },
  );

  test('has no block that is left unchecked, and names only scripts and files that exist', async () => {
    for (const { language, name, source } of blocks) {
      expect(['js', 'ts', 'sh', 'text']).toContain(language);
      if (name.includes('worker'))
        expect(text.split(name.replace(/\w+$/, '')).length, `${name} is used`).toBeGreaterThan(2);
      if (language === 'sh') expect((await runProgram('bash', ['-n'], { input: source })).status).toBe(0);
    }
    for (const [, script] of text.matchAll(/npm run ([\w:]+)/g)) expect(scripts).toHaveProperty([script]);
    for (const [, path, anchor] of text.matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)) {
      const target = path === '' ? page : join(dirname(page), path);
      expect(existsSync(join(root, target)), target).toBe(true);
      if (anchor) expect(read(target)).toMatch(new RegExp(`^#+ ${anchor.replaceAll('-', '.')}$`, 'mi'));
    }
  });
});

test('every error code is explained', () => {
  const codes = read('src/errors.ts').match(/(?<=\| ')SLAB_\w+/g);
  expect(Array.from(read('docs/errors.md').matchAll(/^\| `(SLAB_\w+)`/gm), ([, code]) => code)).toEqual(codes);
});

test('the table of constants names only those that exist, and all of waiting and the dispatch', () => {
  const rows = Array.from(read('docs/constants.md').matchAll(/^\| `(\S+\.ts)` \| (.+?) \|/gm));
  const listed = rows.flatMap(([, file, names]) => names.match(/\w+/g).map((name) => `${file} ${name}`));
  const defined = readdirSync(join(root, 'src'), { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .flatMap((file) => {
      const numbers = Array.from(
        read(`src/${file}`).matchAll(/^(?:export )?const (\[?[A-Z_, ]+\]?) = [[{]? ?(?:\w+: )?\d/gm),
      );
      return numbers.flatMap(([, names]) => names.match(/\w+/g).map((name) => `${file} ${name}`));
    });
  const isTuning = (constant) => /^(waiting|piscina)\//.test(constant) && !constant.includes(' DEFAULT_');
  expect(listed.filter((constant) => !defined.includes(constant))).toEqual([]);
  expect(defined.filter((constant) => isTuning(constant) && !listed.includes(constant))).toEqual([]);
});
