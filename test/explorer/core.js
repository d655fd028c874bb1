import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';

/** The machine replays a thread from its start, so each thread's time must come from the machine and be kept nowhere else. */
const machineClock = {
  name: 'machine-clock',
  resolveId: (path) => (path.endsWith('/clock.js') ? fileURLToPath(new URL('clock.js', import.meta.url)) : null),
};

const { output } = await build({
  plugins: [machineClock],
  input: fileURLToPath(new URL('core-exports.js', import.meta.url)),
  platform: 'node',
  output: { format: 'cjs' },
  write: false,
});

/** The compiled files that the package is made of, joined into one script so that it can be given other globals. */
export const shippedCore = output[0].code;

export function instantiate(source, globals = {}) {
  const exports = {};
  const __filename = fileURLToPath(import.meta.url);
  const load = createRequire(__filename);
  // On one core nothing spins, which would take a real clock.
  const require = (name) => (name === 'node:os' ? { ...load(name), availableParallelism: () => 1 } : load(name));
  const scope = { exports, __filename, require, ...globals };
  new Function(...Object.keys(scope), source)(...Object.values(scope));
  return exports;
}
