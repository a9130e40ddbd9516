import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

// Tests import the package by its own name, and get the source that tsconfig.json maps it to.
const tsconfig = JSON.parse(readFileSync(new URL('tsconfig.json', import.meta.url), 'utf8'));
const alias = Object.entries<string[]>(tsconfig.compilerOptions.paths).map(([name, [source]]) => ({
  find: new RegExp(`^${name}$`),
  replacement: fileURLToPath(new URL(source, import.meta.url)),
}));

// These fake nothing global, so they can share a process, and with it the cost of loading and compiling the driver.
const SHARING =
  'test/{card,check,contract,core,exfat,format,interop,model,power-loss,shared-bus,sim,trace,volumes}/**/*.test.ts';
const ALL = '{src,sim,test,scripts,bench,hw-tests}/**/*.test.ts';

export default defineConfig({
  resolve: { alias },
  test: {
    projects: [
      { extends: true, test: { name: 'shared', include: [SHARING], isolate: false } },
      { extends: true, test: { name: 'isolated', include: [ALL], exclude: [SHARING] } },
    ],
    maxWorkers: '100%',
    // The real Espruino interpreter is far slower than the simulated board.
    testTimeout: process.env.ESPRUINO_BIN ? 600_000 : 120_000,
    hookTimeout: 120_000,
  },
});
