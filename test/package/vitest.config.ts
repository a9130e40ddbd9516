import { defineConfig } from 'vitest/config';

// Apart from `npm test`, since it needs the registry, git and a compiler.
export default defineConfig({
  test: {
    include: ['test/package/*.check.ts'],
    globalSetup: 'test/package/setup.ts',
    maxWorkers: '100%',
    testTimeout: 1_800_000,
    hookTimeout: 900_000,
  },
});
