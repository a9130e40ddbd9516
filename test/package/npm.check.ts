// The README's commands for a clone and for a git URL, on each version of npm.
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
  withToolchain,
} from './projects.ts';

/** In place of the whole suite: tests that need the addons built, and under CI=true fail without them. */
const SOME_TESTS = 'test/linux/port.test.ts test/serial/native.test.ts';

const installed = (project) => join(project, 'node_modules', manifest.name);

function testReadme(version, env) {
  it('runs the demo and the tests in a clone', async () => {
    const clone = { cwd: mkdtempSync(join(home, 'clone-')), env };
    await run(clone, 'git', 'clone', repository, '.');
    expect(await run(clone, 'npm', '--version')).toMatch(new RegExp(`^${version}\\.`));
    // Both lines begin with the same install, which is run once.
    const commands = printedIn('README.md', 'npm run demo').split(/ && | *(?:#.*)?\n/);
    expect([...new Set(commands)]).toEqual(['npm ci', 'npm run demo', 'npm test', '']);
    await shell(clone, 'npm ci && npm run demo');
    await shell(clone, `CI=true npm test -- ${SOME_TESTS}`);
  });

  it('installs from a git URL, and works with the addons and without', async () => {
    const project = newProject(env);
    await shell(project, printedIn('README.md', 'git+').replace('REPOSITORY_URL', pathToFileURL(repository)));
    await expectToWriteOnPi(project);
    await run(project, 'npm', 'prune', '--omit=optional', '--ignore-scripts');
    await expectToWork(project, 'without');
    // Built from the same files in another place, it is the same package, types and all.
    const packages = [project.cwd, await bareProject()].map(installed);
    await run(home, 'git', 'diff', '--no-index', '--stat', '--exit-code', ...packages);
  });
}

describeStandIn(['dosfstools', 'mtools', 'socat'], "the README's commands", () => {
  for (const [version, node] of Object.entries({ 10: '20', 11: '22', 12: 'newest' })) {
    describe(`on npm ${version}`, () => withToolchain(node, (env) => testReadme(version, env)));
  }
});
