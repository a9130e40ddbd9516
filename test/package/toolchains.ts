// The versions of Node and npm that the package is tried with.
import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { run } from './pack.ts';

/**
 * `conda` names conda-forge's build. `binary` names Node's own build as it is copied to npm, for versions that
 * conda-forge lacks: the oldest that package.json allows, and two whose libuv refuses some socket names.
 * `headers` names a Node with the same addon interface, so that one compilation serves both.
 */
const TOOLCHAINS = {
  '20.0': { binary: '20.0.0', npm: 10 },
  20: { conda: 'nodejs=20', npm: 10 },
  '22.16': { binary: '22.16.0', npm: 10 },
  22: { conda: 'nodejs=22', npm: 11, headers: '22.16' },
  '24.0': { binary: '24.0.0', npm: 11 },
  newest: { conda: 'nodejs', npm: 12 },
};

async function fromNpm(directory, name, version) {
  mkdirSync(directory);
  writeFileSync(join(directory, 'package.json'), '{ "private": true }\n');
  await run(directory, 'npm', 'install', '--no-audit', '--no-fund', `${name}@${version}`);
  return join(directory, 'node_modules');
}

async function installNode(directory, { conda, binary }) {
  if (binary) {
    const name = `node-${process.platform}-${process.arch}`;
    return join(await fromNpm(directory, name, binary), name);
  }
  await run(
    '.',
    'micromamba',
    'create',
    '--yes',
    '--prefix',
    directory,
    '--override-channels',
    '-c',
    'conda-forge',
    conda,
  );
  return directory;
}

/** Where Debian keeps the compilers that remember their results. */
const CCACHE = '/usr/lib/ccache';

function environment(node, npm, headers) {
  return {
    PATH: [join(npm, '.bin'), join(node, 'bin'), CCACHE, process.env.PATH].join(delimiter),
    // Addons are built against the headers at hand. conda-forge keeps libuv's beside Node's.
    npm_config_nodedir: headers,
    CPATH: join(headers, 'include'),
    CXXFLAGS: '-O0',
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
    npm_config_update_notifier: 'false',
  };
}

/** The environment of a shell that has each toolchain. Those that need micromamba are left out without it. */
export async function installToolchains(home) {
  const hasMicromamba = spawnSync('micromamba', ['--version']).status === 0;
  const wanted = Object.entries(TOOLCHAINS).filter(([, { conda }]) => !conda || hasMicromamba);
  const nodes = {};
  const npms = {};
  async function install(toolchains) {
    for (const [name, toolchain] of toolchains) {
      nodes[name] = await installNode(join(home, `node-${name}`), toolchain);
      npms[toolchain.npm] ??= fromNpm(join(home, `npm-${toolchain.npm}`), 'npm', toolchain.npm);
      await npms[toolchain.npm];
    }
  }
  // The two sources download side by side.
  await Promise.all(['conda', 'binary'].map((source) => install(wanted.filter(([, each]) => each[source]))));
  const environments = {};
  for (const [name, { npm, headers = name }] of wanted)
    environments[name] = environment(nodes[name], await npms[npm], nodes[headers]);
  return environments;
}
