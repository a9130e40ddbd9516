// The package as users get it, made from the files as they are now, committed or not.
import { execFile } from 'node:child_process';
import { cpSync, existsSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { manifest, ROOT } from '../../scripts/package/manifest.ts';

/** These tell npm about the project that started it, which a user's shell knows nothing of. */
const PARENT_NPM = /^npm_(package|lifecycle|execpath|node_execpath|config_(local_prefix|node_gyp))/;

const USER_ENV = Object.fromEntries(Object.entries(process.env).filter(([name]) => !PARENT_NPM.test(name)));

/** Runs a program that must succeed, and returns its output. `place` is a directory, or `{ cwd, env }`. */
export async function run(place, program, ...args) {
  const { cwd, env } = typeof place === 'string' ? { cwd: place, env: {} } : place;
  const options = { cwd, env: { ...USER_ENV, ...env }, timeout: 1_500_000, maxBuffer: 1 << 26 };
  try {
    return (await promisify(execFile)(program, args, options)).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

/**
 * Branches that spare npm work that is the same on every version of it. On `prebuilt`, the build is a copy of the
 * one that was packed. `light` also lacks the development tools, which npm would install before that build.
 */
async function addBranches(repository, git) {
  await git('switch', '--create', 'prebuilt');
  const scripts = { ...manifest.scripts, build: `cp -R '${join(repository, 'dist')}' .` };
  const write = (changes) =>
    writeFileSync(join(repository, 'package.json'), JSON.stringify({ ...manifest, ...changes }));
  write({ scripts });
  await git('commit', '--all', '-m', 'Copy the build');
  await git('switch', '--create', 'light');
  write({ scripts, devDependencies: {} });
  await git('rm', 'package-lock.json');
  await git('commit', '--all', '-m', 'Drop the development tools');
  await git('switch', 'main');
}

/** Makes a git repository of the project in `home`, and packs it there. */
export async function pack(home) {
  const repository = join(home, 'repository');
  const names = await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const name of names.split('\0')) {
    if (name && name !== 'node_modules' && existsSync(join(ROOT, name)))
      cpSync(join(ROOT, name), join(repository, name));
  }
  const settings = ['user.name=test', 'user.email=test@example.invalid', 'commit.gpgsign=false'];
  const git = (...args) => run(repository, 'git', ...settings.flatMap((each) => ['-c', each]), ...args);
  await git('init', '--initial-branch=main');
  await git('add', '.');
  await git('commit', '-m', 'Snapshot');
  await addBranches(repository, git);
  symlinkSync(join(ROOT, 'node_modules'), join(repository, 'node_modules'));
  await run(repository, 'npm', 'pack', '--pack-destination', home);
  rmSync(join(repository, 'node_modules'));
  return { repository, tarball: join(home, `${manifest.name}-${manifest.version}.tgz`) };
}
