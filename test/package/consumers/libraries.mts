// A user's TypeScript, under the strictest settings. It is not run.
import fastGlob from 'fast-glob';
import { fdir } from 'fdir';
import { glob } from 'glob';
import git from 'isomorphic-git';
import { type NodeFs, nodeFs } from 'sdcard-fs';
import * as blocking from 'sdcard-fs/blocking';
import { createLog } from 'sdcard-fs/log';
import { mountSimulated, mountSimulatedSync } from 'sdcard-fs/sim';
import * as tar from 'tar-fs';
import * as tinyglobby from 'tinyglobby';

export async function use(signal: AbortSignal | undefined): Promise<unknown[]> {
  const volume = await mountSimulated();
  const fs: NodeFs = nodeFs(volume);
  const text: string = blocking.nodeFs(mountSimulatedSync()).readFileSync('/a', 'utf8');
  // @ts-expect-error: the file may be missing.
  (await volume.stat('/a', { throwIfNoEntry: false })).size;
  // @ts-expect-error: a promise is not a volume.
  nodeFs(mountSimulated());
  // The published types of tar-fs lack its option `fs`.
  const tarOptions: tar.PackOptions & { fs: typeof import('node:fs') } = { fs };
  return [
    text,
    createLog({ mount: () => mountSimulatedSync() }).volume?.readFile('/a', 'utf8').length,
    createLog({ mount: () => mountSimulated() }).on('online', (card) => card.readdir('/').then(console.log)),
    await volume.readFile('/a', { signal }),
    await git.init({ fs, dir: '/' }),
    await glob('*', { fs }),
    await fastGlob('*', { fs }),
    await tinyglobby.glob('*', { fs }),
    new fdir({ fs }),
    tar.pack('/', tarOptions),
  ];
}
