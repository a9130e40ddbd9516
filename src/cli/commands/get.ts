import { realpath, stat, writeFile } from 'node:fs/promises';
import { sep } from 'node:path';
import { sdError } from '../../io/errors.ts';
import { readCardSources } from '../files/card-tree.ts';
import { Download, type GetFlags } from '../files/download.ts';
import { bytesIn } from '../files/tree.ts';
import { expandPaths } from '../files/wildcards.ts';
import { ifPresent, refuse } from '../job.ts';
import type { Session } from '../session.ts';
import { cat } from './cat.ts';

export async function get(
  session: Session,
  patterns: string[],
  dest: string,
  flags: GetFlags,
): Promise<void> {
  if (dest === '-') {
    if (!(flags.append || flags.skipUnchanged || flags.salvage)) return cat(session, patterns);
    throw sdError('EINVAL', '--append, --skip-unchanged and --salvage need a file to write to', 'name one');
  }
  const present = await ifPresent(stat(dest));
  const isDirectory = present?.isDirectory() === true;
  const notDirectory = refuse('ENOTDIR', dest, 'is not a directory', 'make it first');
  if (patterns.length > 1 && !isDirectory) throw notDirectory;
  // The user chose this path, so a link in it is meant. Those below it are not followed.
  const real = present?.isFile() || isDirectory ? await realpath(dest) : dest;

  await session.withVolume('read', async (volume) => {
    const paths = await expandPaths(session, volume, patterns);
    if (paths.length > 1 && !isDirectory) throw notDirectory;
    const entries = await readCardSources(session, volume, paths, flags.recursive);
    const download = new Download(session, volume, flags, bytesIn(entries));
    if (isDirectory || entries.length === 0) return download.into(real, entries);
    const [entry] = entries;
    if (entry.stats.isDirectory()) return download.to(real, entry);
    if (dest.endsWith('/') || dest.endsWith(sep)) throw notDirectory;
    if (!present || present.isFile()) return download.to(real, entry);
    await session.checkNotImage(dest);
    // A pipe or a device, such as /dev/null, is written to and not replaced.
    await writeFile(dest, download.content(entry));
  });
}
