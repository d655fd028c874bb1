import { defineConfig } from 'vitest/config';

export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === 'redis' ? 'test/redis/*.test.ts' : 'test/*.test.ts'],
    testTimeout: 60_000,
    // Tests run the built package untransformed, as its users and their workers do.
    server: { deps: { external: [/\/(dist|build|explorer)\//] } },
  },
}));
