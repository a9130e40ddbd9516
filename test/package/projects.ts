// Users' projects, with the package installed in them.
import { cpSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, inject } from 'vitest';
import { manifest, ROOT } from '../../scripts/package/manifest.ts';
import { unavailable } from '../linux/stand-in.ts';
import { run } from './pack.ts';

export const { home, repository, tarball, toolchains } = inject('built');

/** A program of this project's own development tools. */
export const tool = (name) => join(ROOT, 'node_modules/.bin', name);

/** A place for `run`, with the programs of test/package/user and the tarball. Nothing is installed yet. */
export function newProject(env = {}) {
  const cwd = mkdtempSync(join(home, 'project-'));
  writeFileSync(join(cwd, 'package.json'), '{ "private": true }\n');
  cpSync(join(ROOT, 'test/package/user'), cwd, { recursive: true });
  cpSync(tarball, join(cwd, basename(tarball)));
  return { cwd, env };
}

let bare;

/** The directory of a project that has the package and no addon. The tests of a file share it. */
export function bareProject() {
  const install = async ({ cwd }) => {
    await run(
      cwd,
      'npm',
      'install',
      '--no-audit',
      '--no-fund',
      '--prefer-offline',
      '--omit=optional',
      tarball,
    );
    return cwd;
  };
  bare ??= install(newProject());
  return bare;
}

/** Calls `body` with the environment of a toolchain, or else stands a skipped test in its place. */
export function withToolchain(name, body) {
  if (toolchains[name]) body(toolchains[name]);
  else unavailable(`Node ${name}: needs micromamba`);
}

/** The one shell sample of a page that contains `text`. */
export function printedIn(page, text) {
  const samples = readFileSync(join(ROOT, page), 'utf8').match(/(?<=^```sh\n)[\s\S]*?(?=^```$)/gm);
  const found = samples.filter((sample) => sample.includes(text));
  expect(found, `the samples in ${page} with "${text}"`).toHaveLength(1);
  return found[0];
}

export const shell = (place, script) => run(place, 'bash', '-ec', script);

/** Tries every entry point, and the command. `addons` is 'with' or 'without'. Returns the version of Node. */
export async function expectToWork({ cwd, env }, addons) {
  const version = await run({ cwd, env }, 'node', 'program.mjs', addons);
  const scratch = mkdtempSync(join(cwd, 'scratch-'));
  const command = join(cwd, 'node_modules/.bin/sdcard-fs');
  const sd = (...args) => run({ cwd: scratch, env }, command, ...args, '--sim', 'card.img');
  writeFileSync(join(scratch, 'hello.txt'), 'hello');
  expect(await sd('--version')).toBe(`${manifest.version}\n`);
  await sd('format', '--size', '8M');
  await sd('put', 'hello.txt', '/');
  await sd('get', '-r', '/', 'back');
  expect(readFileSync(join(scratch, 'back/hello.txt'), 'utf8')).toBe('hello');
  expect(await sd('doctor')).toContain('Every step passed');
  return version;
}
