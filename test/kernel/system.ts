// The guest's whole system, as an initramfs: Debian's Node and BusyBox, the packed package and its addons.
import { cpSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from '../../scripts/package/manifest.ts';
import { pack, run } from '../package/pack.ts';
import { openArchive } from './debian.ts';

/** In the order of loading. */
const MODULES =
  'spi-sifive crc7 crc-itu-t mmc_core mmc_block of_mmc_spi mmc_spi fat vfat exfat nls_cp437 nls_ascii nls_utf8'.split(
    ' ',
  );

/** The file that each addon's package loads. */
const ADDONS = { 'spi-device': 'spi.node', epoll: 'epoll.node' };

async function installPackage(home, project) {
  const tarball = process.env.SDCARD_FS_TARBALL ?? (await pack(home)).tarball;
  cpSync(join(ROOT, 'test/kernel/guest'), project, { recursive: true });
  writeFileSync(join(project, 'package.json'), '{ "private": true }\n');
  await run(
    project,
    'npm',
    'install',
    '--ignore-scripts',
    '--no-audit',
    '--no-fund',
    '--prefer-offline',
    tarball,
  );
}

/** What node-gyp does on a board, but with a cross-compiler, since under emulation it would take many minutes. */
async function compileAddon(root, project, name) {
  const directory = join(project, 'node_modules', name, 'src');
  const output = join(directory, '../build/Release', ADDONS[name]);
  const sources = readdirSync(directory).filter((file) => file.endsWith('.cc'));
  const headers = [
    `-I${project}/node_modules/nan`,
    `-I${root}/usr/include/node`,
    `-idirafter${root}/usr/include`,
  ];
  const compile = (...args) =>
    run(directory, 'riscv64-linux-gnu-g++', '-std=gnu++17', '-fPIC', '-w', ...args);
  await Promise.all(sources.map((source) => compile('-c', '-DBUILDING_NODE_EXTENSION', ...headers, source)));
  mkdirSync(dirname(output), { recursive: true });
  await compile('-shared', '-o', output, ...sources.map((source) => source.replace(/cc$/, 'o')));
}

/** Builds under `home`. What `addFiles` puts in the directory that it is given is in the guest's root. */
export async function buildSystem(home, addFiles) {
  const root = join(home, 'root');
  const project = join(root, 'project');
  const modules = join(root, 'modules');
  mkdirSync(project, { recursive: true });
  const fetchDebian = async () => {
    const archive = await openArchive(join(home, 'apt'));
    await archive.unpack(root, 'nodejs', 'libnode-dev', 'busybox-static');
    await archive.unpackKernel(modules, MODULES);
  };
  await Promise.all([fetchDebian(), installPackage(home, project)]);
  await Promise.all(Object.keys(ADDONS).map((name) => compileAddon(root, project, name)));

  const system = { kernel: join(home, 'vmlinux'), initramfs: join(home, 'initramfs') };
  renameSync(join(modules, 'vmlinux'), system.kernel);
  renameSync(join(project, 'init'), join(root, 'init'));
  writeFileSync(join(modules, 'order'), MODULES.join('\n'));
  for (const unused of ['usr/include', 'usr/share/doc']) rmSync(join(root, unused), { recursive: true });
  addFiles(root);
  await run(
    root,
    'sh',
    '-c',
    'find . ! -name "*.a" | cpio --create --quiet --format=newc >"$0"',
    system.initramfs,
  );
  return system;
}
