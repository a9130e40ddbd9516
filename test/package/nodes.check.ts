// The tarball, installed as the README says, on each version of Node.
import { expect, it } from 'vitest';
import { describeStandIn } from '../linux/stand-in.ts';
import { expectToWriteOnPi } from './pi.ts';
import {
  bareProject,
  expectToWork,
  newProject,
  printedIn,
  shell,
  toolchains,
  withToolchain,
} from './projects.ts';

const VERSIONS = {
  newest: /^v(2[6-9]|[3-9]\d)\./,
  '24.0': /^v24\.0\./,
  22: /^v22\./,
  '22.16': /^v22\.16\./,
  20: /^v20\./,
};

it('runs on Node 20.0, without the addons', async () => {
  expect(await expectToWork({ cwd: await bareProject(), env: toolchains['20.0'] }, 'without')).toBe(
    'v20.0.0\n',
  );
});

describeStandIn(['dosfstools', 'mtools'], 'the tarball', () => {
  for (const name of ['newest', '24.0', '22.16', '22', '20']) {
    withToolchain(name, (env) =>
      it(`installs, opens a port and writes a file on Node ${name}`, async () => {
        const project = newProject(env);
        await shell(project, printedIn('README.md', '.tgz'));
        expect(await expectToWork(project, 'with')).toMatch(VERSIONS[name]);
        await expectToWriteOnPi(project);
      }),
    );
  }
});
