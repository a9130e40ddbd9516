// Writes files and directories to the card, for `put` and `cp`.
import type { SdError, Volume } from '../../index.ts';
import { compose, foldCase } from '../../io/text.ts';
import { checkName, trimName } from '../../layout/names.ts';
import { ifPresent, refuse } from '../job.ts';
import type { Session } from '../session.ts';
import { showBytes } from '../units.ts';
import { childPath, endsInSlash } from './card-paths.ts';
import { Meter } from './meter.ts';
import { bytesIn, type Tree } from './tree.ts';
import { hasSameTime, isUnchanged } from './unchanged.ts';

const LARGEST_FAT_FILE = 2 ** 32 - 1;
/** From this size on, free space is counted first: a slow bus should not find out at the end. */
const LARGE_FILE = 1024 * 1024;

export interface CopyFlags {
  recursive?: boolean;
  skipUnchanged?: boolean;
}

export interface Sources {
  entries: Tree[];
  /** More than one was named, even if some were not found. */
  several: boolean;
  read(entry: Tree): AsyncIterable<Uint8Array>;
  /** Throws if the entry must not go to that path. */
  checkPlace?(path: string, entry: Tree): Promise<void>;
  skipUnchanged?: boolean;
}

/** Refuses a name that the volume would refuse, and also one that it would take for another. */
function checkHoldable(name: string, path: string): void {
  const skip = (why: string): SdError => refuse('EINVAL', path, `was not copied: ${why}`, 'rename it');
  if (name.includes('\\')) throw skip('a FAT name cannot hold a backslash');
  if (trimName(name) !== name) throw skip('a FAT name cannot end in a dot or a space');
  try {
    checkName(name);
  } catch (error) {
    throw skip((error as Error).message.replace(/^\w+: |; .*/g, ''));
  }
}

class Upload {
  readonly #session: Session;
  readonly #volume: Volume;
  readonly #sources: Sources;
  readonly #meter: Meter;
  /** The source of each entry that was claimed, by its number on the card. The volume says what collides. */
  readonly #origins = new Map<number, string>();

  constructor(session: Session, volume: Volume, sources: Sources) {
    this.#sources = sources;
    this.#session = session;
    this.#volume = volume;
    this.#meter = new Meter(session, bytesIn(sources.entries));
  }

  /** A nameless entry's content goes straight into the directory. */
  async into(directory: string, given: Tree[]): Promise<void> {
    const entries = given.flatMap((entry) => (entry.name === '' ? entry.children : entry));
    const listed = new Set(await this.#volume.readdir(directory));
    const keys = new Set([...listed].map(foldCase));
    // Of two that collide, the one already there keeps its place. Names like short aliases go before any is made.
    const rank = ({ name }: Tree): number =>
      listed.has(name) || listed.has(compose(name)) ? 0 : /~\d/.test(name) ? 1 : 2;
    for (const entry of entries.sort((a, b) => rank(a) - rank(b))) {
      await this.#meter.attempt(bytesIn([entry]), async () => {
        const name = listed.has(entry.name) ? entry.name : compose(entry.name);
        checkHoldable(name, entry.path);
        const path = childPath(directory, name);
        await this.#claim(path, entry, keys.has(foldCase(entry.name)));
        await this.to(path, entry);
      });
    }
  }

  async to(path: string, entry: Tree): Promise<void> {
    const volume = this.#volume;
    const { stats } = entry;
    await this.#sources.checkPlace?.(path, entry);
    const old = await ifPresent(volume.stat(path));
    if (this.#sources.skipUnchanged && isUnchanged(stats, old, volume.type)) return;
    // A pipe has no time to keep.
    const time = stats.isFile() || stats.isDirectory() ? stats.mtime : new Date();
    if (!stats.isDirectory()) {
      await this.#checkRoom(entry);
      const content = this.#meter.count(entry.path, this.#sources.read(entry));
      await this.#session.atTime(time, () => volume.writeFile(path, content));
    } else if (!old?.isDirectory()) {
      await this.#session.atTime(time, () => volume.mkdir(path));
    } else if (!hasSameTime(stats, old, volume.type)) {
      await volume.utimes(path, stats.atime, time);
    }
    this.#origins.set((await volume.stat(path)).ino, entry.path);
    if (stats.isDirectory()) await this.into(path, entry.children);
  }

  async #claim(path: string, entry: Tree, isListed: boolean): Promise<void> {
    const old = await ifPresent(this.#volume.stat(path));
    if (!old) return;
    const rival = this.#origins.get(old.ino);
    if (rival !== undefined && rival !== entry.path) {
      throw refuse(
        'EEXIST',
        entry.path,
        `was not copied: on the card it has the same name as '${rival}'`,
        'rename one',
      );
    }
    if (rival === undefined && !isListed) {
      throw refuse(
        'EEXIST',
        entry.path,
        'was not copied: on the card that is the short name of another file',
        'rename it',
      );
    }
    this.#origins.set(old.ino, entry.path);
  }

  async #checkRoom({ path, stats: { size } }: Tree): Promise<void> {
    if (size > LARGEST_FAT_FILE && this.#volume.type !== 'exfat') {
      throw refuse(
        'EFBIG',
        path,
        'was not copied: FAT cannot hold a file of 4 GiB',
        'split it, or use exFAT',
      );
    }
    if (size < LARGE_FILE) return;
    const freeBytes = async (exact: boolean): Promise<number> => {
      const { bfree, bsize } = await this.#volume.statfs('/', { exact });
      return bfree * bsize;
    };
    // The count that FAT32 stores is quick to read, and may be stale.
    if (size <= (await freeBytes(false))) return;
    const free = await freeBytes(true);
    if (size <= free) return;
    const what = `was not copied: it takes ${showBytes(size)}, and the card has ${showBytes(free)} free`;
    throw refuse(
      'ENOSPC',
      path,
      what,
      'free some space: a file is replaced only once its successor is whole',
    );
  }
}

/** Chooses the place as cp does: in `dest` if that is a directory, and otherwise `dest` itself. */
export async function upload(
  session: Session,
  volume: Volume,
  sources: Sources,
  dest: string,
): Promise<void> {
  const { entries, several } = sources;
  const copy = new Upload(session, volume, sources);
  if ((await ifPresent(volume.stat(dest)))?.isDirectory()) return copy.into(dest, entries);
  if (several || (endsInSlash(dest) && !entries[0].stats.isDirectory())) {
    throw refuse('ENOTDIR', dest, 'is not a directory on the card', 'make it with sdcard-fs mkdir');
  }
  await copy.to(dest, entries[0]);
}
