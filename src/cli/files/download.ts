// Writes the card's files and directories to this computer, for `get`.
import { createReadStream } from 'node:fs';
import { utimes } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import type { Volume } from '../../index.ts';
import { refuse } from '../job.ts';
import type { Session } from '../session.ts';
import { isDamage, type ReadOptions, readCardFile } from './card-file.ts';
import { Destination, pathWithin } from './destination.ts';
import { Meter } from './meter.ts';
import { bytesIn, type Tree } from './tree.ts';
import { isUnchanged } from './unchanged.ts';
import type { CopyFlags } from './upload.ts';

/** How much of each end of a local copy is compared, to tell a log that grew from one that began again. */
const SAMPLE_BYTES = 1024;

export interface GetFlags extends CopyFlags {
  append?: boolean;
  salvage?: boolean;
}

export class Download {
  readonly #session: Session;
  readonly #volume: Volume;
  readonly #flags: GetFlags;
  readonly #meter: Meter;
  readonly #destination = new Destination();

  constructor(session: Session, volume: Volume, flags: GetFlags, total: number) {
    this.#session = session;
    this.#volume = volume;
    this.#flags = flags;
    this.#meter = new Meter(session, total);
  }

  /** A nameless entry's content goes straight into the directory. */
  async into(directory: string, entries: Tree[]): Promise<void> {
    for (const entry of entries) {
      if (entry.name === '') await this.into(directory, entry.children);
      else
        await this.#meter.attempt(bytesIn([entry]), () => this.to(pathWithin(directory, entry.name), entry));
    }
  }

  async to(path: string, entry: Tree): Promise<void> {
    const { stats } = entry;
    await this.#session.checkNotImage(path);
    if (!stats.isDirectory())
      return this.#file(path, entry).catch((error) => this.#salvage(path, entry, error));
    await this.#destination.directory(path, entry.path);
    await this.into(path, entry.children);
    // The root has no times.
    if (entry.name !== '') await utimes(path, stats.atime, stats.mtime);
  }

  content({ path }: Tree, options?: ReadOptions): AsyncIterable<Uint8Array> {
    return this.#meter.count(path, readCardFile(this.#volume, path, options));
  }

  async #file(path: string, entry: Tree): Promise<void> {
    const { append, skipUnchanged } = this.#flags;
    const { stats } = entry;
    const old = append || skipUnchanged ? await this.#destination.existing(path, entry.path) : undefined;
    if (isUnchanged(stats, old, this.#volume.type)) return;
    const start = append ? await this.#resumeAt(entry, path, old?.size ?? 0) : undefined;
    if (start === undefined) await this.#destination.file(path, entry.path, this.content(entry), stats);
    else await this.#destination.append(path, entry.path, this.content(entry, { start }), stats);
  }

  /** Where the card's file goes on from a copy of `length` bytes. Undefined if it is to replace that copy. */
  async #resumeAt(entry: Tree, path: string, length: number): Promise<number | undefined> {
    const { size } = entry.stats;
    if (length === 0) return 0;
    // One that has changed without growing may differ between the samples.
    if (length <= size && (await this.#beginsWith(entry, path, length)))
      return length < size ? length : undefined;
    // The log has begun again, so the copy may be all that is left of the old one.
    const kept = await this.#destination.setAside(path);
    this.#session.terminal.warn(
      `note: '${entry.path}' does not continue '${path}', so it is copied whole; the old copy is '${kept}'`,
    );
    return 0;
  }

  async #beginsWith(entry: Tree, path: string, length: number): Promise<boolean> {
    for (const start of [0, Math.max(length - SAMPLE_BYTES, 0)]) {
      const end = Math.min(start + SAMPLE_BYTES, length);
      const here = await buffer(createReadStream(path, { start, end: end - 1 }));
      if (!here.equals(await buffer(readCardFile(this.#volume, entry.path, { start, end })))) return false;
    }
    return true;
  }

  /** What can be read of a damaged file never takes its name, where it would pass for whole. */
  async #salvage(path: string, entry: Tree, error: Error): Promise<void> {
    if (!isDamage(error)) throw error;
    if (!this.#flags.salvage) {
      throw Object.assign(error, { message: `${error.message}; get --salvage saves what can be read of it` });
    }
    const partial = `${path}.partial`;
    await this.#session.checkNotImage(partial);
    const { size } = entry.stats;
    let [lost, first] = [0, size];
    const onLost = (position: number, length: number): void => {
      lost += length;
      first = Math.min(first, position);
    };
    await this.#destination.file(
      partial,
      entry.path,
      this.content(entry, { end: size, onLost }),
      entry.stats,
    );
    const damage = lost
      ? `${lost} unreadable bytes, the first at byte ${first}`
      : 'blocks that fail at times';
    throw refuse('EIO', entry.path, `has ${damage}`, `'${partial}' has the rest`);
  }
}
