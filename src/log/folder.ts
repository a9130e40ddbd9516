import type { Stats } from 'node:fs';
import type { Cid } from '../card/registers.ts';
import type { Volume } from '../facade/async/volume.ts';
import { hasCode, type SdError } from '../io/errors.ts';
import { invalid } from '../io/invalid.ts';
import type { Notify } from './events.ts';
import { type LogFile, parseName } from './names.ts';
import type { LogSettings, LogVolume } from './options.ts';

const LARGEST_DEFAULT_BYTES = 2 ** 30;
const LARGEST_FAT_FILE_BYTES = 2 ** 32 - 1;
/** By default, deleting the oldest file of a full card costs this share of the history. */
const DEFAULT_FILES = 16;

export function isDamage(error: unknown): boolean {
  return hasCode(error, 'EIO') || hasCode(error, 'EUCLEAN');
}

function isWritableFile(stats: Stats): boolean {
  return stats.isFile() && (stats.mode & 0o200) !== 0;
}

/** The log's files on one mounted volume. */
export class Folder {
  /** A blocking volume passes for an async one, since every result is awaited. */
  readonly volume: Volume;
  /** Oldest first. */
  files: LogFile[] = [];
  rotateBytes = 0;
  readonly #settings: LogSettings;
  readonly #notify: Notify;

  constructor(volume: LogVolume, settings: LogSettings, notify: Notify) {
    this.volume = volume as Volume;
    this.#settings = settings;
    this.#notify = notify;
  }

  /** Tells one SD card from another. */
  get card(): string | undefined {
    return (this.volume.device as { cid?: Cid }).cid?.raw;
  }

  async read(): Promise<void> {
    const { volume } = this;
    const { directory, rotateBytes, keepFreeBytes = 0 } = this.#settings;
    const { blocks, bsize } = await volume.statfs();
    if (keepFreeBytes >= blocks * bsize) {
      throw invalid('keepFreeBytes', `less than the volume's ${blocks * bsize} bytes`, keepFreeBytes);
    }
    await volume.mkdir(directory, { recursive: true });
    this.files = (await this.#names())
      .flatMap((name) => parseName(this.#settings, name) ?? [])
      .sort((a, b) => a.number - b.number);
    this.rotateBytes = Math.min(
      rotateBytes ?? Math.min(LARGEST_DEFAULT_BYTES, (blocks * bsize) / DEFAULT_FILES),
      volume.type === 'exfat' ? Number.POSITIVE_INFINITY : LARGEST_FAT_FILE_BYTES,
    );
  }

  /** Undefined unless there is a file that may be written. */
  async sizeOf(path: string): Promise<number | undefined> {
    const stats = await this.volume.stat(path, { throwIfNoEntry: false });
    return stats && isWritableFile(stats) ? stats.size : undefined;
  }

  async holds(path: string, offset: number, data: Buffer): Promise<boolean> {
    const file = await this.volume.open(path);
    try {
      const { buffer, bytesRead } = await file.read(Buffer.alloc(data.length), 0, data.length, offset);
      return bytesRead === data.length && buffer.equals(data);
    } finally {
      await file.close();
    }
  }

  async endsWith(path: string, offset: number, data: Buffer): Promise<boolean> {
    return (await this.sizeOf(path)) === offset + data.length && (await this.holds(path, offset, data));
  }

  /**
   * Deletes old files until a file can grow from `size` by `bytes` and leave `keepFreeBytes`. Returns false if the
   * bytes do not fit at all. `latest` holds the last records, which matter more than the reserve.
   */
  async makeRoom(latest: LogFile | undefined, size: number, bytes: number): Promise<boolean> {
    const { keepFreeBytes = 0 } = this.#settings;
    for (;;) {
      const { bsize, bfree, blocks } = await this.volume.statfs();
      const needed = Math.ceil((size + bytes) / bsize) - Math.ceil(size / bsize);
      if ((bfree - needed) * bsize >= keepFreeBytes) return true;
      if (needed > blocks) return false;
      const fits = needed <= bfree;
      if (!(await this.deleteOldest(fits || size > 0 ? latest : undefined))) return fits;
    }
  }

  /** Returns false if there is no file that the log may delete. */
  async deleteOldest(spared: LogFile | undefined): Promise<boolean> {
    if (this.#settings.keepFreeBytes === undefined) return false;
    for (const file of this.files) {
      if (file.path === spared?.path) continue;
      const outcome = await this.#delete(file);
      if (outcome === 'kept') continue;
      this.files = this.files.filter((other) => other !== file);
      if (outcome === 'gone') continue;
      this.#notify('delete', file.path);
      return true;
    }
    return false;
  }

  /** A torn block of the directory hides only the names in it. */
  async #names(): Promise<string[]> {
    const names: string[] = [];
    try {
      for await (const { name } of await this.volume.opendir(this.#settings.directory)) names.push(name);
    } catch (error) {
      if (!hasCode(error, 'EUCLEAN')) throw error;
    }
    return names;
  }

  /** Keeps a file that is open, read-only or damaged. */
  async #delete({ path }: LogFile): Promise<'deleted' | 'kept' | 'gone'> {
    try {
      const stats = await this.volume.stat(path, { throwIfNoEntry: false });
      if (!stats) return 'gone';
      if (!isWritableFile(stats)) return 'kept';
      await this.volume.unlink(path);
      return 'deleted';
    } catch (error) {
      if ((error as SdError).mayHaveApplied || !(hasCode(error, 'EBUSY') || isDamage(error))) throw error;
      return 'kept';
    }
  }
}
