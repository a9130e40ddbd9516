// What the error and the manual say to do about an addon that is missing.
import { expect, it } from 'vitest';
import { describeStandIn } from '../linux/stand-in.ts';
import { run } from './pack.ts';
import { expectToWriteOnPi } from './pi.ts';
import { newProject, printedIn, shell, tarball, withToolchain } from './projects.ts';

const CASES = [
  ['npm 12 blocked their install scripts', 'newest', []],
  ['npm 10 left them out', '20', ['--omit=optional']],
];

describeStandIn(['dosfstools', 'mtools'], 'the addons', () => {
  for (const [why, node, flags] of CASES) {
    withToolchain(node, (env) => {
      async function brokenProject() {
        const project = newProject(env);
        await run(project, 'npm', 'install', ...flags, tarball);
        return project;
      }

      it(`are built by following ENOPKG, when ${why}`, async () => {
        const project = await brokenProject();
        for (const addon of ['spi-device', 'onoff']) {
          const message = await expectToWriteOnPi(project).then(() => 'it works', String);
          // Installing one addon may bring the other with it.
          if (addon === 'onoff' && message === 'it works') return;
          expect(message).toContain(`ENOPKG: the addon ${addon} `);
          await shell(project, /then "(npm [^"$]+)"/.exec(message)[1]);
        }
        await expectToWriteOnPi(project);
      });

      it(`are built by following the manual, when ${why}`, async () => {
        const project = await brokenProject();
        await shell(project, printedIn('docs/linux.md', 'npm rebuild'));
        await expectToWriteOnPi(project);
      });
    });
  }
});
