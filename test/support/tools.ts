import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, isAbsolute, join } from 'node:path';
import { describe, it, onTestFinished } from 'vitest';

// A command, or a file's path, that shows each Debian package to be installed. `.ci/run` installs them all.
const EVIDENCE = {
  dosfstools: 'fsck.fat',
  mtools: 'mcopy',
  exfatprogs: 'fsck.exfat',
  fdisk: 'sfdisk',
  e2fsprogs: 'mkfs.ext4',
  'ntfs-3g': 'mkntfs',
  'xz-utils': 'xz',
  bzip2: 'bzip2',
  'qemu-utils': 'qemu-img',
  gcc: 'gcc',
  'g++-riscv64-linux-gnu': 'riscv64-linux-gnu-g++',
  'device-tree-compiler': 'fdtput',
  cpio: 'cpio',
  apt: 'apt-get',
  git: 'git',
  socat: 'socat',
  flashrom: 'flashrom',
  'sigrok-cli': 'sigrok-cli',
  'qemu-system-misc': 'qemu-system-riscv64',
  'forensics-samples-vfat': '/usr/share/forensics-samples/fs.vfat.xz',
  'forensics-samples-exfat': '/usr/share/forensics-samples/fs.exfat.xz',
};

export const TOOL_ENV = {
  ...process.env,
  PATH: [process.env.PATH, '/usr/sbin', '/sbin'].join(delimiter),
  LC_ALL: 'C.UTF-8',
  MTOOLS_SKIP_CHECK: '1',
};

export function isInstalled(debianPackage) {
  const evidence = EVIDENCE[debianPackage];
  if (isAbsolute(evidence)) return existsSync(evidence);
  return TOOL_ENV.PATH.split(delimiter).some((directory) => existsSync(join(directory, evidence)));
}

/** `describe` for tests that need Debian packages: skipped by name without them, and a failure in CI. */
export function describeWith(packages, title, body) {
  const missing = packages.filter((name) => !isInstalled(name));
  if (missing.length === 0) return describe(title, body);
  const reason = `${title}: needs the Debian package ${missing.join(', ')}`;
  if (process.env.CI === 'true') {
    return it(reason, () => {
      throw new Error(reason);
    });
  }
  process.stderr.write(`skipped ${reason}\n`);
  return it.skip(reason, () => {});
}

/** Runs a tool, and returns its status and output whatever they are. */
export function tryTool(command, args, options = {}) {
  const result = spawnSync(command, args, {
    env: TOOL_ENV,
    maxBuffer: 1 << 30,
    timeout: 100_000,
    ...options,
  });
  if (result.error) throw result.error;
  return {
    status: result.status,
    stdout: result.stdout,
    get output() {
      return `${result.stdout}${result.stderr}`;
    },
  };
}

/** Runs a tool that must succeed, and returns its standard output as bytes. */
export function runTool(command, args, options = {}) {
  const result = tryTool(command, args, options);
  if (result.status !== 0) throw new Error(`${command} ${args.join(' ')} failed:\n${result.output}`);
  return result.stdout;
}

/** A directory that is removed when the current test ends. */
export function scratchDirectory() {
  const directory = mkdtempSync(join(tmpdir(), 'sdcard-fs-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}
