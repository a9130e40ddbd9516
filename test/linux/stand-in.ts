import { once } from 'node:events';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { buildSync } from 'esbuild';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { describeWith, runTool, scratchDirectory } from '../support/tools.ts';
import { ROOT, startNode } from './card-rig.ts';
import { Kernel } from './kernel/kernel.ts';
import { Wires } from './kernel/wires.ts';

const ADDONS = ['spi-device', 'onoff'];

let built = { directory: '', preload: '', guest: '' };

/** Asks a child, since loading an addon in a test's own thread can crash it. */
export function addonLoads(name) {
  try {
    runTool(process.execPath, [
      '-e',
      'require(process.argv[1])',
      createRequire(import.meta.url).resolve(name),
    ]);
    return true;
  } catch {
    return false;
  }
}

/** Stands for tests that cannot run here: skipped by name, and a failure in CI. */
export function unavailable(reason) {
  if (process.env.CI === 'true') return it(reason, () => expect.fail(reason));
  process.stderr.write(`skipped ${reason}\n`);
  return it.skip(reason, () => {});
}

/** `describe` for tests that run the real addons on the stand-in kernel. */
export function describeStandIn(packages, title, body) {
  const missing = process.platform === 'linux' ? ADDONS.filter((name) => !addonLoads(name)) : ['Linux'];
  if (missing.length > 0) return unavailable(`${title}: needs ${missing.join(', ')}`);
  return describeWith(['gcc', ...packages], title, () => {
    beforeAll(build);
    afterAll(() => rmSync(built.directory, { recursive: true, force: true }));
    body();
  });
}

function build() {
  const directory = mkdtempSync(join(tmpdir(), 'sdcard-fs-'));
  built = {
    directory,
    preload: join(directory, 'preload.so'),
    guest: bundle('test/linux/guest.ts', directory),
  };
  const source = join(ROOT, 'test/linux/kernel/preload.c');
  runTool('gcc', ['-shared', '-fPIC', '-Wall', '-o', built.preload, source, '-ldl', '-pthread']);
}

/** A bundle starts several times faster than tsx, and these tests start many processes. */
export function bundle(source, directory) {
  const outfile = join(directory, 'bundle.cjs');
  buildSync({
    entryPoints: [join(ROOT, source)],
    outfile,
    bundle: true,
    platform: 'node',
    target: 'node20',
    external: [...ADDONS, '@serialport/bindings-cpp'],
    minifyWhitespace: true,
    logLevel: 'error',
  });
  return outfile;
}

/**
 * A Raspberry Pi that lasts until the current test ends. `chips` maps BCM numbers to the devices that they
 * select. A program is a function that is sent to a new process as text, and called there with the exports
 * of guest.ts and its own arguments.
 */
export async function standIn({ chips = {}, dummy = recordingChip(), ...options } = {}) {
  const root = realpathSync(scratchDirectory());
  const wires = new Wires(chips, dummy);
  const kernel = new Kernel(root, wires, options);
  const server = await kernel.listen();
  onTestFinished(() => {
    server.close();
    expect(kernel.faults).toEqual([]);
  });
  const env = { LD_PRELOAD: built.preload, STAND_IN_ROOT: root, NODE_PATH: join(ROOT, 'node_modules') };

  /** Returns the process, once its program has returned or thrown. */
  async function start(program, ...args) {
    const script = `require(${JSON.stringify(built.guest)}).runProgram(${program}, ${JSON.stringify(args)})`;
    const child = startNode(['-e', script], env);
    const closed = once(child, 'close');
    const stderr = text(child.stderr);
    const { value: line } = await createInterface(child.stdout)[Symbol.asyncIterator]().next();
    if (!line) throw new Error(`the program died: ${await closed} ${await stderr}`);
    const { value, error } = JSON.parse(line);
    if (error) throw Object.assign(new Error(), error);
    return { value, child, closed, stderr };
  }

  /** Returns what the program returns, once its process has ended by itself. */
  async function run(program, ...args) {
    const { value, closed, stderr } = await start(program, ...args);
    expect(await stderr).toBe('');
    expect(await closed).toEqual([0, null]);
    return value;
  }

  return { kernel, wires, env, start, run };
}

/** A Pi with simulated cards on these BCM pins, all on one bus. Their time passes with the real time. */
export async function piWithCards(rigs, { chips: others, ...options } = {}) {
  const [{ bus }] = Object.values(rigs);
  const chips = { ...others };
  for (const [pin, rig] of Object.entries(rigs)) chips[pin] = rig.wires.device;
  const pi = await standIn({ ...options, chips, dummy: bus.dummy });
  let last = performance.now();
  pi.kernel.onCall = () => {
    const now = performance.now();
    bus.clock.sleep(now - last);
    last = now;
  };
  return pi;
}

/** A chip that answers each byte with its complement, and logs what happens to it. */
export function recordingChip() {
  const log = [];
  return {
    log,
    select: () => log.push('select'),
    deselect: () => log.push('deselect'),
    transfer(tx, rx, hz) {
      log.push(`${Buffer.from(tx).toString('hex', 0, 4)} at ${hz}`);
      rx.set(tx.map((byte) => ~byte));
    },
  };
}
