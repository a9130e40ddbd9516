// What the tarball holds, and that it works with no addon.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'vitest';
import { entryPoints, manifest, ROOT } from '../../scripts/package/manifest.ts';
import { run } from './pack.ts';
import { bareProject, expectToWork, home, tarball, tool, toolchains } from './projects.ts';

async function expectTypes(project) {
  const files = ['module.mts', 'common.cts'];
  const imports = entryPoints.map(({ specifier }) => `import '${specifier}';\n`).join('');
  const program = readFileSync(join(project, 'types.ts'), 'utf8');
  for (const name of files) writeFileSync(join(project, name), imports + program);
  const settings = ['--noEmit', '--strict', '--module', 'node16', '--target', 'es2022', '--lib', 'es2022'];
  const nodeTypes = ['--typeRoots', join(ROOT, 'node_modules/@types'), '--types', 'node'];
  await run(
    project,
    tool('tsc'),
    '--exactOptionalPropertyTypes',
    '--skipDefaultLibCheck',
    ...settings,
    ...nodeTypes,
    ...files,
  );
}

it.concurrent('runs on Node 20.0 without the addons, and has strict types', async ({ expect }) => {
  const cwd = await bareProject();
  expect(await expectToWork({ cwd, env: toolchains['20.0'] }, 'without')).toBe('v20.0.0\n');
  await expectTypes(cwd);
});

it.concurrent('ships the build, the manual and the licence, and no test', async ({ expect }) => {
  const top = join(await bareProject(), 'node_modules', manifest.name);
  expect(readdirSync(top).sort()).toEqual([
    'LICENSE',
    'README.md',
    'dist',
    'docs',
    'package.json',
    'wiring.md',
  ]);
  expect(readdirSync(join(top, 'dist/espruino')).sort()).toEqual([
    'sdcard-fs.bin',
    'sdcard-fs.d.ts',
    'sdcard-fs.js',
  ]);
  expect(readdirSync(top, { recursive: true }).filter((name) => /\.test\./.test(name))).toEqual([]);
  expect(readFileSync(join(ROOT, 'package-lock.json'), 'utf8')).not.toContain('"resolved"');
});

it.concurrent('satisfies publint and arethetypeswrong', async ({ expect }) => {
  expect(await run(home, tool('publint'), 'run', '--strict', tarball)).not.toMatch(/Errors|Warnings/);
  // The Espruino file is for a board, not for TypeScript.
  const verdict = await run(home, tool('attw'), tarball, '--exclude-entrypoints', 'espruino');
  expect(verdict).toContain('No problems found');
});
