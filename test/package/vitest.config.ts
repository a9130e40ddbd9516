import { defineConfig } from 'vitest/config';

// Apart from `npm test`, since it needs the registry, git and a compiler.
export default defineConfig({
  test: {
    include: ['test/package/install.ts', 'test/package/*.check.ts'],
    testTimeout: 900_000,
    hookTimeout: 900_000,
  },
});
