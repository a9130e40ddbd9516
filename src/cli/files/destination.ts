// Where `get` writes. The names come from a card and may be hostile; links in the way are not followed.
import { randomBytes } from 'node:crypto';
import { type BigIntStats, constants, type Stats } from 'node:fs';
import { access, chmod, lstat, mkdir, rename, rm, utimes, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { SdError } from '../../index.ts';
import { ifPresent, refuse } from '../job.ts';

const LEADS_ELSEWHERE = /^\.{0,2}$|[/\\\0]/;
/** Windows takes these for devices or streams, or drops a part of them. */
const SPECIAL_ON_WINDOWS =
  /[:<>"|?*]|[. ]$|^(con|prn|aux|nul|conin\$|conout\$|com[\d¹²³]|lpt[\d¹²³]) *(\.|$)/i;

/** The path of `name` in `directory`, if that is all that the name can mean on this host. */
export function pathWithin(directory: string, name: string, platform: string = process.platform): string {
  if (LEADS_ELSEWHERE.test(name) || (platform === 'win32' && SPECIAL_ON_WINDOWS.test(name))) {
    throw refuse(
      'EINVAL',
      name,
      'was not copied: that name is not safe here',
      'get it to a name of your own',
    );
  }
  return join(directory, name);
}

function identityOf({ dev, ino }: BigIntStats): string {
  return `${dev}:${ino}`;
}

export class Destination {
  /** The card's path of each file and directory that was written, by its identity here. */
  readonly #sources = new Map<string, string>();

  /** Makes the directory, unless it is there. */
  async directory(path: string, source: string): Promise<void> {
    const old = await this.#inspect(path, source);
    if (old && !old.isDirectory()) throw refuse('ENOTDIR', path, 'is not a directory', 'move it away first');
    if (!old) await mkdir(path);
    await this.#remember(path, source);
  }

  /** Whatever fails, `path` is left with its old content or the new, whole. */
  async file(path: string, source: string, content: AsyncIterable<Uint8Array>, times: Stats): Promise<void> {
    const old = await this.#inspectFile(path, source);
    await access(old ? path : dirname(path), constants.W_OK);
    const temporary = join(dirname(path), `.sdcard-fs-${randomBytes(6).toString('hex')}.part`);
    const mode = old ? Number(old.mode) & 0o777 : 0o666;
    try {
      // Only when it replaces a file is it worth a wait for the disk.
      await writeFile(temporary, content, { flag: 'wx', mode, flush: old !== undefined });
      // Some file systems have no modes, and refuse.
      if (old) await chmod(temporary, mode).catch(() => {});
      await utimes(temporary, times.atime, times.mtime);
      await rename(temporary, path);
    } catch (error) {
      await rm(temporary, { force: true });
      const { code, message, path: failed } = error as SdError;
      // The temporary name would mean nothing to the user.
      if (failed !== temporary) throw error;
      throw Object.assign(new Error(message.replace(temporary, () => path)), { code, path });
    }
    await this.#remember(path, source);
  }

  /** The plain file at `path`, if there is one. It counts as the copy of `source` from here on. */
  async existing(path: string, source: string): Promise<Stats | undefined> {
    if (!(await this.#inspect(path, source))?.isFile()) return undefined;
    await this.#remember(path, source);
    return lstat(path);
  }

  /** Adds to the file, or makes it. Whatever fails, what has arrived stays, for the next run to go on from. */
  async append(
    path: string,
    source: string,
    content: AsyncIterable<Uint8Array>,
    times: Stats,
  ): Promise<void> {
    await this.#inspectFile(path, source);
    await writeFile(path, content, { flag: 'a' });
    await utimes(path, times.atime, times.mtime);
    await this.#remember(path, source);
  }

  /** Moves a file to the first free name of `cp --backup=numbered`, and returns that. */
  async setAside(path: string): Promise<string> {
    for (let number = 1; ; number++) {
      const kept = `${path}.~${number}~`;
      if (await ifPresent(lstat(kept))) continue;
      await rename(path, kept);
      return kept;
    }
  }

  async #inspectFile(path: string, source: string): Promise<BigIntStats | undefined> {
    const old = await this.#inspect(path, source);
    if (old && !old.isFile()) throw refuse('EEXIST', path, 'is not a plain file', 'move it away first');
    return old;
  }

  async #inspect(path: string, source: string): Promise<BigIntStats | undefined> {
    const old = await ifPresent(lstat(path, { bigint: true }));
    if (old?.isSymbolicLink()) {
      throw refuse('ELOOP', path, 'is a symbolic link, and was not followed', 'remove it first');
    }
    const rival = old && this.#sources.get(identityOf(old));
    if (rival === undefined || rival === source) return old;
    throw refuse('EEXIST', source, `was not copied: '${rival}' went to '${path}'`, 'get it to another name');
  }

  async #remember(path: string, source: string): Promise<void> {
    const stats = await lstat(path, { bigint: true });
    // Some network file systems number every file 0.
    if (stats.ino !== 0n) this.#sources.set(identityOf(stats), source);
  }
}
