import { defineConfig } from 'vitest/config';

// Apart from `npm test`, since it downloads a kernel and boots it.
export default defineConfig({
  test: { include: ['test/kernel/*.check.ts'], testTimeout: 900_000, hookTimeout: 1_800_000 },
});
