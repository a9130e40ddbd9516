// The built package under its users' tools: a bundler, a preload, test runners and a strict compiler.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { ROOT } from '../../scripts/package/manifest.ts';
import { scratchDirectory } from '../support/tools.ts';
import { repository } from './projects.ts';

// The project's own node_modules is one level up from the user's, which holds only the package.
const home = mkdtempSync(join(tmpdir(), 'sdcard-fs-'));
const project = join(home, 'project');
const installed = join(project, 'node_modules/sdcard-fs');
const tool = (path) => join(ROOT, 'node_modules', path);

beforeAll(() => {
  symlinkSync(join(ROOT, 'node_modules'), join(home, 'node_modules'));
  cpSync(join(ROOT, 'test/package/consumers'), project, { recursive: true });
  writeFileSync(join(project, 'package.json'), '{}');
  cpSync(join(ROOT, 'package.json'), join(installed, 'package.json'));
  cpSync(join(repository, 'dist'), join(installed, 'dist'), { recursive: true });
});
afterAll(() => rmSync(home, { recursive: true, force: true }));

function tryNode(args, { cwd = project, ...variables } = {}) {
  const env = { ...process.env, NODE_PATH: '', ...variables };
  return spawnSync(process.execPath, args, { cwd, env, encoding: 'utf8', timeout: 300_000 });
}

function node(args, options) {
  const result = tryNode(args, options);
  expect(result.status, result.stdout + result.stderr).toBe(0);
  return result;
}

async function bundle(name, format) {
  const outfile = join(scratchDirectory(), format === 'esm' ? 'app.mjs' : 'app.cjs');
  const entryPoints = [join(project, name)];
  const { warnings } = await build({ entryPoints, outfile, format, bundle: true, platform: 'node' });
  expect(warnings).toEqual([]);
  return outfile;
}

it.for(['esm', 'cjs'])('bundles with esbuild as %s, and runs with no node_modules', async (format) => {
  const app = await bundle('bundled.mjs', format);
  expect(node([app], { cwd: join(app, '..') }).stdout).toBe('line\n');
});

it('runs a script for spidev on a simulated card, with either kind of preload, and bundled', async () => {
  const runs = [
    ['--import', 'logger.mjs'],
    ['--require', 'logger.mjs'],
    ['--import', await bundle('logger.mjs', 'esm')],
  ];
  for (const [flag, script] of runs) {
    const { stdout, stderr } = node([flag, 'sdcard-fs/preload', script]);
    expect(JSON.parse(stdout)).toEqual(['row\n', 'EBUSY']);
    expect(stderr).toBe('sdcard-fs: the card on /dev/spidev0.0 is simulated, in memory\n');
  }
});

it('runs a script for spidev on an image', () => {
  const image = join(scratchDirectory(), 'card.img');
  const script = [['--import', 'sdcard-fs/preload', 'logger.mjs'], { SDCARD_FS_IMAGE: image }];
  const command = (...args) => node([join(installed, 'dist/src/cli/main.js'), ...args]).stdout;
  const [, advised] = /"npx sdcard-fs (format .*)"/.exec(tryNode(...script).stderr);
  command(...advised.split(' '));
  node(...script);
  node(...script);
  expect(command('cat', '/log.csv', '--image', image)).toBe('row\nrow\n');
});

it('syncs on time under the preload, in real time', () => {
  const image = join(scratchDirectory(), 'card.img');
  node([join(installed, 'dist/src/cli/main.js'), 'format', '--sim', image, '--size', '8M']);
  node(['--import', 'sdcard-fs/preload', 'unsynced.mjs'], { SDCARD_FS_IMAGE: image });
});

it.for(['before', 'after'])('works in jest and vitest with fake timers from %s the import', (FAKED) => {
  cpSync(join(project, 'fake-timers.cjs'), join(project, 'timers.test.js'));
  const jest = ['--runInBand', '--no-watchman', '--transform={}', `--cacheDirectory=${join(home, 'jest')}`];
  expect(node([tool('jest/bin/jest.js'), ...jest], { FAKED }).stderr).toContain('1 passed');
  const vitest = ['run', '--globals', '--no-cache', '--no-color'];
  expect(node([tool('vitest/vitest.mjs'), ...vitest], { FAKED }).stdout).toContain('1 passed');
});

it("looks for a device through a test's stub of node:fs, even one made after the import", () => {
  const script = `const { openSpiSync } = require('sdcard-fs/linux');
    Object.assign(require('node:fs'), { existsSync: () => false, readdirSync: (path) => path === '/dev' ? ['spidev7.7'] : [] });
    openSpiSync({ spi: '9999.0', dummy: '9999.1' });`;
  writeFileSync(join(project, 'stub.cjs'), script);
  expect(tryNode(['stub.cjs']).stderr).toContain('there is only spidev7.7');
});

it('loads little for sdcard-fs/linux', () => {
  const script = `const before = new Set(process.moduleLoadList);
    require('sdcard-fs/linux');
    const builtIn = process.moduleLoadList.filter((name) => !before.has(name));
    console.log(JSON.stringify({ builtIn, files: Object.keys(require.cache).slice(1) }));`;
  writeFileSync(join(project, 'load.cjs'), script);
  const { builtIn, files } = JSON.parse(node(['load.cjs']).stdout);
  expect(files.filter((path) => !path.includes('sdcard-fs/dist/'))).toEqual([]);
  expect(files.length).toBeLessThanOrEqual(2);
  expect(files.filter((path) => readFileSync(path, 'utf8').includes('// src/maintenance/check/'))).toEqual(
    [],
  );
  expect(builtIn.filter((name) => /crypto|stream|worker|\bnet\b|readline|child_process/.test(name))).toEqual(
    [],
  );
});

it('has types that the libraries accept', () => {
  const strict = ['--noEmit', '--strict', '--exactOptionalPropertyTypes'];
  const target = ['--module', 'node16', '--types', 'node', '--lib', 'es2022'];
  // Their own declarations are not ours to check.
  node([tool('typescript/bin/tsc'), ...strict, ...target, '--skipLibCheck', 'libraries.mts']);
});
