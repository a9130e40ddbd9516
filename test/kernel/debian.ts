// Debian 13's packages for RISC-V, fetched with an apt state of our own so that this machine's is left alone.
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../package/pack.ts';

const SUITE = 'trixie';
const ARCHITECTURE = 'riscv64';
const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';

/** The Debian archive that this machine's own apt uses. */
async function configuredArchive(cwd) {
  const filters = ['Origin: Debian', 'Label: Debian', 'Component: main'];
  const [uri] = (await run(cwd, 'apt-get', 'indextargets', '--format', '$(REPO_URI)', ...filters)).split(
    '\n',
  );
  if (!uri) throw new Error('apt knows no Debian archive: configure one, and run "apt-get update"');
  return uri;
}

export async function openArchive(directory) {
  const downloads = join(directory, 'downloads');
  for (const name of ['lists/partial', 'downloads/partial', 'none'])
    mkdirSync(join(directory, name), { recursive: true });
  writeFileSync(join(directory, 'status'), '');
  const source = `deb [signed-by=${KEYRING}] ${await configuredArchive(directory)} ${SUITE} main\n`;
  writeFileSync(join(directory, 'sources.list'), source);
  const options = Object.entries({
    'Dir::Etc::SourceList': join(directory, 'sources.list'),
    'Dir::Etc::SourceParts': join(directory, 'none'),
    'Dir::State': directory,
    'Dir::State::Status': join(directory, 'status'),
    'Dir::Cache': directory,
    'Dir::Cache::Archives': downloads,
    'APT::Architecture': ARCHITECTURE,
    'APT::Architectures': ARCHITECTURE,
    'APT::Install-Recommends': false,
    'Acquire::Languages': 'none',
    'Acquire::Retries': 3,
  }).map(([name, value]) => `-o${name}=${value}`);
  const apt = (program, ...args) => run(directory, program, ...options, ...args);
  await apt('apt-get', 'update', '--error-on=any');
  const debs = (folder) =>
    readdirSync(folder).flatMap((name) => (name.endsWith('.deb') ? join(folder, name) : []));

  return {
    /** Unpacks packages, and all that they depend on, under `root`. */
    async unpack(root, ...packages) {
      await apt('apt-get', 'install', '--download-only', '--yes', ...packages);
      for (const deb of debs(downloads)) await run(directory, 'dpkg-deb', '--extract', deb, root);
    },

    /** Puts the kernel's image, as `vmlinux`, and these of its modules side by side in `into`. */
    async unpackKernel(into, modules) {
      const [, name] = /Depends: (\S+)/.exec(
        await apt('apt-cache', 'depends', `linux-image-${ARCHITECTURE}`),
      );
      await apt('apt-get', 'download', name);
      const members = ['./boot/vmlinux-*', ...modules.map((module) => `*/${module}.ko.xz`)];
      const rename = '--transform=s,.*/,,;s,^vmlinux-.*,vmlinux,';
      const script = 'dpkg-deb --fsys-tarfile "$0" | tar --extract --wildcards "$@"';
      mkdirSync(into, { recursive: true });
      await run(into, 'sh', '-c', script, debs(directory)[0], rename, ...members);
    },
  };
}
