import { expect } from 'vitest';
import { cardRig } from '../linux/card-rig.ts';
import { piWithCards } from '../linux/stand-in.ts';
import { run } from './pack.ts';

/** Runs user/pi.mjs and the command on the stand-in kernel, with the project's own addons. */
export async function expectToWriteOnPi({ cwd, env }) {
  const first = cardRig();
  const second = cardRig('fat12', { bus: first.bus });
  const pi = await piWithCards({ 8: first, 25: second });
  const place = { cwd, env: { ...env, ...pi.env, NODE_PATH: '' } };
  await run(place, 'node', 'pi.mjs');
  await run(place, 'node_modules/.bin/sdcard-fs', 'cat', '/async.txt', '--spi', '0.0', '--dummy', '0.1');
  expect(String(first.readFile('/async.txt'))).toBe('on CE0');
  expect(String(second.readFile('/blocking.txt'))).toBe('on a GPIO');
  first.expectSound();
  second.expectSound();
}
