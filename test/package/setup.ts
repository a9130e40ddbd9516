// Runs once, before all the package tests.
import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pack, run } from './pack.ts';
import { installToolchains } from './toolchains.ts';

export default async function setup({ provide }) {
  const home = mkdtempSync(join(tmpdir(), 'sdcard-fs-'));
  // Node 20's own removal is slow with this many files.
  const remove = () => run(tmpdir(), 'rm', '-rf', home);
  const [packed, toolchains] = await Promise.allSettled([pack(home), installToolchains(home)]);
  if (packed.reason ?? toolchains.reason) {
    await remove();
    throw packed.reason ?? toolchains.reason;
  }
  provide('built', { home, ...packed.value, toolchains: toolchains.value });
  return remove;
}
