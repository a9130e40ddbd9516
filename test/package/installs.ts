// The ways to install that the README, the manual and ENOPKG give. Each function declares one test.
// A Node's tests share a file, so that they run in turn and only the first compiles the addons.
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, it } from 'vitest';
import { manifest } from '../../scripts/package/manifest.ts';
import { describeStandIn } from '../linux/stand-in.ts';
import { run } from './pack.ts';
import { expectToWriteOnPi } from './pi.ts';
import {
  bareProject,
  expectToWork,
  home,
  newProject,
  printedIn,
  repository,
  shell,
  tarball,
  withToolchain,
} from './projects.ts';

/** In place of the whole suite: three tests that between them need every addon built. */
const SOME_TESTS = `test/linux/port.test.ts test/serial/native.test.ts -t 'holds a GPIO chip|carries every byte'`;

/** pack.ts describes the branches. */
const branch = (name) => (process.env.BUILD_EVERY_CLONE ? 'main' : name);

/** `nodes` maps the name of a toolchain to a function that declares its tests. */
export function describeNodes(nodes) {
  describeStandIn(['dosfstools', 'mtools', 'socat'], 'the package', () => {
    for (const [name, body] of Object.entries(nodes))
      describe(`on Node ${name}`, () => withToolchain(name, body));
  });
}

export function testTarball(env, nodeVersion) {
  it('installs from the tarball, opens a port and writes a file', async () => {
    const project = newProject(env);
    await shell(project, printedIn('README.md', '.tgz'));
    expect(await expectToWork(project, 'with')).toMatch(nodeVersion);
    await expectToWriteOnPi(project);
  });
}

export function testClone(env, npmVersion) {
  it(`runs the demo and the tests in a clone, on npm ${npmVersion}`, async () => {
    const clone = { cwd: mkdtempSync(join(home, 'clone-')), env };
    await run(clone, 'git', 'clone', '--branch', branch('prebuilt'), repository, '.');
    expect(await run(clone, 'npm', '--version')).toMatch(new RegExp(`^${npmVersion}\\.`));
    // Both lines begin with the same install, which is run once.
    const commands = printedIn('README.md', 'npm run demo').split(/ && | *(?:#.*)?\n/);
    expect([...new Set(commands)]).toEqual(['npm ci', 'npm run demo', 'npm test', '']);
    await shell(clone, 'npm ci && npm run demo');
    expect(await shell(clone, `npm test -- --no-color ${SOME_TESTS}`)).toMatch(/Tests +3 passed/);
  });
}

async function installFromGit(env, suffix = '') {
  const project = newProject(env);
  const url = pathToFileURL(repository) + suffix;
  await shell(project, printedIn('README.md', 'git+').replace('REPOSITORY_URL', url));
  await expectToWriteOnPi(project);
  return project;
}

export function testGitUrl(env) {
  it('installs from a git URL, and writes a file', () => installFromGit(env, `#${branch('light')}`));
}

export function testBuildFromGitUrl(env) {
  it('installs from a git URL, builds the same package as the tarball, and writes a file', async () => {
    const projects = [(await installFromGit(env)).cwd, await bareProject()];
    const packages = projects.map((project) => join(project, 'node_modules', manifest.name));
    await run(home, 'git', 'diff', '--no-index', '--stat', '--exit-code', ...packages);
  });
}

async function projectWithoutAddons(env, flags = []) {
  const project = newProject(env);
  await run(project, 'npm', 'install', ...flags, tarball);
  return project;
}

const outcomeOnPi = (project) => expectToWriteOnPi(project).then(() => 'it works', String);

export function testErrorAdvice(env) {
  it('builds the addons by following ENOPKG', async () => {
    const project = await projectWithoutAddons(env);
    for (const addon of ['spi-device', 'onoff']) {
      const message = await outcomeOnPi(project);
      // Installing one addon may bring the other with it.
      if (addon === 'onoff' && message === 'it works') return;
      expect(message).toContain(`ENOPKG: the addon ${addon} `);
      await shell(project, /then "(npm [^"$]+)"/.exec(message)[1]);
    }
    await expectToWriteOnPi(project);
  });
}

export function testManualAdvice(env, flags) {
  it('builds the addons by following the manual', async () => {
    const project = await projectWithoutAddons(env, flags);
    expect(await outcomeOnPi(project)).toContain('ENOPKG');
    await shell(project, printedIn('docs/linux.md', 'npm rebuild'));
    await expectToWriteOnPi(project);
  });
}
