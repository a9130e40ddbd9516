import { defineConfig } from 'vitest/config';

// Apart from `npm test`, since it needs the registry, git and a compiler.
export default defineConfig({
  test: {
    include: ['test/package/*.check.ts'],
    globalSetup: 'test/package/setup.ts',
    // Every file at once, so that one compiles while another waits for the registry.
    maxWorkers: 5,
    testTimeout: 1_800_000,
    hookTimeout: 900_000,
    teardownTimeout: 300_000,
  },
});
