import { posix } from 'node:path';
import type { Volume } from '../../index.ts';
import { readCardFile } from '../files/card-file.ts';
import { readCardSources } from '../files/card-tree.ts';
import type { Tree } from '../files/tree.ts';
import { type CopyFlags, upload } from '../files/upload.ts';
import { expandDestination, expandPaths } from '../files/wildcards.ts';
import { ifPresent, refuse } from '../job.ts';
import type { Session } from '../session.ts';

/** Goes by what the paths lead to, since case and short names give each entry many spellings. */
async function checkOutside(volume: Volume, path: string, source: Tree): Promise<void> {
  for (let place = posix.resolve('/', path.replaceAll('\\', '/')); ; place = posix.dirname(place)) {
    if ((await ifPresent(volume.stat(place)))?.ino === source.stats.ino) {
      const what = `cannot be copied ${source.stats.isDirectory() ? 'into' : 'onto'} itself`;
      throw refuse('EINVAL', source.path, what, 'choose another place');
    }
    if (place === '/') return;
  }
}

export function cp(
  session: Session,
  patterns: string[],
  destination: string,
  flags: CopyFlags,
): Promise<void> {
  return session.withVolume('write', async (volume) => {
    const dest = await expandDestination(session, volume, destination);
    const paths = await expandPaths(session, volume, patterns);
    const entries = await readCardSources(session, volume, paths, flags.recursive);
    if (entries.length === 0) return;
    const sources = {
      entries,
      several: patterns.length > 1 || paths.length > 1,
      read: ({ path }: Tree) => readCardFile(volume, path),
      checkPlace: (path: string, entry: Tree) => checkOutside(volume, path, entry),
      skipUnchanged: flags.skipUnchanged,
    };
    await upload(session, volume, sources, dest);
  });
}
