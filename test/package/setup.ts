// Runs once, before all the package tests.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pack } from './pack.ts';
import { installToolchains } from './toolchains.ts';

export default async function setup({ provide }) {
  const home = mkdtempSync(join(tmpdir(), 'sdcard-fs-'));
  const remove = () => rmSync(home, { recursive: true, force: true });
  const [packed, toolchains] = await Promise.allSettled([pack(home), installToolchains(home)]);
  if (packed.reason ?? toolchains.reason) {
    remove();
    throw packed.reason ?? toolchains.reason;
  }
  provide('built', { home, ...packed.value, toolchains: toolchains.value });
  return remove;
}
