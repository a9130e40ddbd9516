import { mountsOfVolumes } from '../facade/mount/mount.ts';
import { hasCode, type SdError, sdError } from '../io/errors.ts';
import { invalid } from '../io/invalid.ts';
import type { Backlog } from './backlog.ts';
import type { LogSpan, Notify } from './events.ts';
import { Folder, isDamage } from './folder.ts';
import { LINE_FEED } from './lines.ts';
import { type LogFile, nameFile } from './names.ts';
import type { LogSettings, LogVolume } from './options.ts';

/** Large enough to run at the card's speed, and small enough to hold a shared volume up for only 0.1 s. */
export const BATCH_BYTES = 2 ** 18;

const MAX_DUPLICATES = 8;

/** A file, and the size that the log has given it. */
interface Position {
  file: LogFile;
  size: number;
  /** An earlier run left the file with no line feed at its end. */
  endsInsideLine?: boolean;
}

/** One all-or-nothing append. `data` starts with the header if the file is new. */
interface Append extends Position {
  data: Buffer;
  span: LogSpan;
  card: string | undefined;
}

/** Moves records from the backlog to the card, each once, through failures and changes of card. */
export class Writer {
  hasMounted = false;
  #folder: Folder | undefined;
  #position: Position | undefined;
  /** The highest number given to a file on any card. */
  #number = 0;
  /** An append that failed, and that its card may hold all the same. */
  #doubt: Append | undefined;
  /** Such appends on cards that were swapped out, whose records went to another card. */
  #duplicates: Append[] = [];
  readonly #settings: LogSettings;
  readonly #backlog: Backlog;
  readonly #notify: Notify;

  constructor(settings: LogSettings, backlog: Backlog, notify: Notify) {
    this.#settings = settings;
    this.#backlog = backlog;
    this.#notify = notify;
  }

  get volume(): LogVolume | undefined {
    return this.#folder?.volume;
  }

  get path(): string | undefined {
    return this.#position?.file.path;
  }

  /** Mounts the card if it is not mounted. Returns one batch once it is stored, or nothing if no record waits. */
  async store(): Promise<LogSpan | undefined> {
    try {
      const folder = this.#folder ?? (await this.#mount());
      if (this.#backlog.records === 0) return undefined;
      // A volume outlives a glitch, and a second try is far cheaper than a mount and a repair.
      return await this.#append(folder).catch((error) => this.#appendAgain(folder, error));
    } catch (error) {
      // Neither is the volume's fault. A blocking volume that meets a busy bus could not even be closed.
      if (!hasCode(error, 'ENOSPC') && !hasCode(error, 'EBUSY')) await this.close().catch(() => {});
      throw error;
    }
  }

  async close(): Promise<void> {
    const folder = this.#folder;
    this.#folder = undefined;
    await folder?.volume.close();
  }

  async #mount(): Promise<Folder> {
    const volume = await this.#settings.mount();
    if (typeof volume?.appendFile !== 'function') throw invalid('the result of mount', 'a volume', volume);
    const folder = new Folder(volume, this.#settings, this.#notify);
    try {
      const mount = mountsOfVolumes.get(volume);
      mount?.core.state.checkWritable();
      await mount?.run(() => mount.repair(this.#settings.repair));
      if (volume.repairs) this.#notify('repair', volume.repairs);
      await this.#removeDuplicates(folder);
      await folder.read();
      const newest = folder.files.at(-1);
      // Later mounts may be of other cards, whose files are older than records stored since.
      if (!this.hasMounted && newest) await this.#resume(folder, newest);
      this.hasMounted = true;
      this.#number = Math.max(this.#number, newest?.number ?? 0);
    } catch (error) {
      await closeQuietly(volume);
      throw error;
    }
    this.#folder = folder;
    return folder;
  }

  async #resume(folder: Folder, file: LogFile): Promise<void> {
    // A repair may have cut the file in the middle of a record.
    if (folder.volume.repairs?.problems.some(({ path }) => path === file.path)) return;
    try {
      const size = await folder.sizeOf(file.path);
      if (!size || !(await folder.holds(file.path, 0, this.#settings.header))) return;
      const endsInsideLine = !(await folder.holds(file.path, size - 1, Buffer.of(LINE_FEED)));
      this.#moveTo({ file, size, endsInsideLine });
    } catch (error) {
      if (!isDamage(error)) throw error;
    }
  }

  async #appendAgain(folder: Folder, error: unknown): Promise<LogSpan> {
    // If the volume refused a call for whose data there was room, the directory is full or cannot grow.
    const mayDelete = 'syscall' in (error as Error);
    if (hasCode(error, 'ENOSPC') && !(mayDelete && (await folder.deleteOldest(this.#position?.file))))
      throw error;
    try {
      return await this.#append(folder);
    } catch (again) {
      // The file itself may be what is damaged.
      if (isDamage(again)) this.#position = undefined;
      throw again;
    }
  }

  async #append(folder: Folder): Promise<LogSpan> {
    const doubt = this.#doubt;
    if (doubt && (await this.#wasStored(folder, doubt))) return this.#finish(folder, doubt);
    const append = await this.#planWithRoom(folder);
    const { file, size, data } = append;
    try {
      if (size === 0) await folder.volume.mkdir(this.#settings.directory, { recursive: true });
      await folder.volume.appendFile(file.path, data, { flag: size === 0 ? 'ax' : 'a' });
    } catch (error) {
      if ((error as SdError).mayHaveApplied) {
        this.#doubt = append;
        this.#number = Math.max(this.#number, file.number);
      }
      throw error;
    }
    return this.#finish(folder, append);
  }

  async #wasStored(folder: Folder, doubt: Append): Promise<boolean> {
    if (await folder.endsWith(doubt.file.path, doubt.size, doubt.data)) return true;
    if (folder.card !== doubt.card) {
      this.#duplicates = [...this.#duplicates, doubt].slice(-MAX_DUPLICATES);
      this.#notify('duplicate', doubt.span);
    }
    this.#doubt = undefined;
    return false;
  }

  async #removeDuplicates(folder: Folder): Promise<void> {
    for (const { file, size, data, card } of this.#duplicates) {
      if (card !== folder.card || !(await folder.endsWith(file.path, size, data))) continue;
      await (size > 0 ? folder.volume.truncate(file.path, size) : folder.volume.unlink(file.path));
    }
    this.#duplicates = this.#duplicates.filter(({ card }) => card !== folder.card);
  }

  /** If the current file itself has filled the card, a new one is started, so that it can be deleted. */
  async #planWithRoom(folder: Folder): Promise<Append> {
    const current = this.#position;
    const fresh = { file: nameFile(this.#settings, this.#number + 1, this.#backlog.first.day), size: 0 };
    const { bfree, bsize } = await folder.volume.statfs();
    for (const at of current && (await this.#mayExtend(folder, current)) ? [current, fresh] : [fresh]) {
      const append = this.#plan(folder, at, bfree * bsize);
      if (await folder.makeRoom(current?.file ?? folder.files.at(-1), at.size, append.data.length))
        return append;
    }
    throw sdError(
      'ENOSPC',
      'the volume is full',
      'delete some files, or let the log do so with keepFreeBytes',
    );
  }

  /** Whether the next record belongs at the end of this file. */
  async #mayExtend(folder: Folder, { file, size, endsInsideLine }: Position): Promise<boolean> {
    const { bytes, day, isLine } = this.#backlog.first;
    if (size + bytes > folder.rotateBytes || (this.#settings.rotateDaily && file.day !== day)) return false;
    if (file.number < this.#number || (endsInsideLine && isLine)) return false;
    // Another size means another card, or a file that somebody else has changed.
    return (await folder.sizeOf(file.path)) === size;
  }

  /** The next record, and those after it that fit in the file and in `freeBytes`. */
  #plan(folder: Folder, at: Position, freeBytes: number): Append {
    const { header, rotateDaily } = this.#settings;
    const offset = at.size || header.length;
    const { data, records } = this.#backlog.peek(
      Math.min(BATCH_BYTES, folder.rotateBytes - offset, freeBytes - header.length),
      rotateDaily,
    );
    const span = { path: at.file.path, offset, bytes: data.length, records };
    return { ...at, span, card: folder.card, data: Buffer.concat(at.size ? [data] : [header, data]) };
  }

  #finish(folder: Folder, { file, size, data, span }: Append): LogSpan {
    this.#doubt = undefined;
    this.#backlog.remove(span.records);
    if (folder.files.at(-1)?.path !== file.path) folder.files.push(file);
    this.#moveTo({ file, size: size + data.length });
    return span;
  }

  #moveTo(position: Position): void {
    const isNew = position.file.path !== this.path;
    this.#position = position;
    this.#number = Math.max(this.#number, position.file.number);
    if (isNew) this.#notify('file', position.file.path);
  }
}

/** After a failure, which is the one to report. */
async function closeQuietly(volume: LogVolume): Promise<void> {
  try {
    await volume.close();
  } catch {}
}
