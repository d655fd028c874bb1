import { defineConfig } from 'vitest/config';

const project = (dispatch: string, include: string[]) => ({
  test: {
    name: dispatch,
    include,
    provide: { dispatch },
    testTimeout: 60_000,
    // Tests run the built package untransformed, as its users and their workers do.
    server: { deps: { external: [/\/(dist|build|explorer)\//] } },
  },
});

export default defineConfig(({ mode }) => ({
  test: {
    projects:
      mode === 'redis'
        ? [project('piscina', ['test/redis/*.test.ts'])]
        : [
            project('piscina', ['test/*/*.test.ts', '!test/redis']),
            project('shared', ['test/*/{runner*,reset}.test.ts']),
          ],
  },
}));
