// mkdir, rm, mv and label.
import { compose } from '../../io/text.ts';
import { checkNoDrive, childPath, lastName } from '../files/card-paths.ts';
import { expandDestination, expandPaths } from '../files/wildcards.ts';
import { ifPresent, refuse } from '../job.ts';
import type { Session } from '../session.ts';

export function mkdir(session: Session, paths: string[], parents: boolean): Promise<void> {
  return session.withVolume('write', async (volume) => {
    for (const path of paths) {
      await session.attempt(async () => {
        checkNoDrive(path);
        await volume.mkdir(compose(path), { recursive: parents });
      });
    }
  });
}

export function rm(
  session: Session,
  paths: string[],
  flags: { recursive?: boolean; force?: boolean },
): Promise<void> {
  return session.withVolume('write', async (volume) => {
    const removed: string[] = [];
    for (const path of await expandPaths(session, volume, paths, { optional: flags.force })) {
      await session.attempt(async () => {
        // A pattern can match a directory and also what was in it.
        const mayBeGone = flags.force || removed.some((directory) => path.startsWith(directory));
        const stats = await (mayBeGone ? ifPresent(volume.stat(path)) : volume.stat(path));
        if (!stats) return;
        if (!stats.isDirectory()) return volume.unlink(path);
        if (lastName(path) === '') {
          throw refuse(
            'EINVAL',
            path,
            'is the root, or ends in . or ..',
            'name what to remove, or format the card',
          );
        }
        if (!flags.recursive) throw refuse('EISDIR', path, 'is a directory', 'add -r');
        await volume.rm(path, { recursive: true, signal: session.signal });
        removed.push(childPath(path, ''));
      });
    }
  });
}

export function mv(session: Session, patterns: string[], destination: string): Promise<void> {
  return session.withVolume('write', async (volume) => {
    const dest = await expandDestination(session, volume, destination);
    const sources = await expandPaths(session, volume, patterns);
    if (sources.length === 0) return;
    const present = await ifPresent(volume.stat(dest));
    if (!present?.isDirectory()) {
      if (patterns.length === 1 && sources.length === 1) return volume.rename(sources[0], dest);
      throw refuse('ENOTDIR', dest, 'is not a directory on the card', 'make it with sdcard-fs mkdir');
    }
    const moved = new Map<number | undefined, string>();
    for (const source of sources) {
      await session.attempt(async () => {
        if (lastName(source) === '')
          throw refuse('EINVAL', source, 'is the root, or ends in . or ..', 'name it');
        // The same directory in another case is its new name.
        const isItself = (await volume.stat(source)).ino === present.ino;
        const path = isItself && sources.length === 1 ? dest : childPath(dest, compose(lastName(source)));
        const rival = moved.get((await ifPresent(volume.stat(path)))?.ino);
        if (rival !== undefined) throw refuse('EEXIST', source, `would replace '${rival}'`, 'rename one');
        await volume.rename(source, path);
        moved.set((await volume.stat(path)).ino, source);
      });
    }
  });
}

/** Prints the volume's label, or sets it. */
export function label(session: Session, text?: string): Promise<void> {
  if (text !== undefined) return session.withVolume('write', (volume) => volume.setLabel(text));
  return session.withVolume('read', (volume) => session.terminal.print([volume.label]));
}
