import { hasCode } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { Entry } from './entry.ts';

/** Two pages of flash. With more than this unreadable, it is the card or its wiring that has failed. */
const MOST_SKIPPED_BLOCKS = 64;

export interface EntryReader {
  readEntry(directory: Entry, slot: number, scan?: DirectoryScan): Operation<Entry | undefined>;
}

/** Reads all that can be read of a directory, in order, and keeps what went wrong for the end. */
export class DirectoryScan {
  /** Why part of the directory was out of reach. Any name may be in that part. */
  unread: unknown;
  /** Part of the directory has been destroyed, and the names in it are gone. */
  damage: Error | undefined;
  /** How many blocks it has failed to read. */
  skipped = 0;
  /** A reader need not look for an entry that starts at or after this slot. */
  readonly limit: number;
  readonly #reader: EntryReader;
  readonly #directory: Entry;
  #slot: number;

  /** `from` must not be inside an entry. */
  constructor(reader: EntryReader, directory: Entry, from = 0, limit: number = Number.POSITIVE_INFINITY) {
    this.limit = limit;
    this.#slot = from;
    this.#reader = reader;
    this.#directory = directory;
  }

  /** The next entry, which may be an internal one. */
  *next(): Operation<Entry | undefined> {
    try {
      const entry = yield* this.#reader.readEntry(this.#directory, this.#slot, this);
      if (entry) this.#slot = entry.end;
      return entry;
    } catch (error) {
      if (!hasCode(error, 'EIO') && !hasCode(error, 'EUCLEAN')) throw error;
      this.unread ??= error;
      return undefined;
    }
  }

  /** For a reader that has failed to read a block: whether to go on after it. */
  skips(error: unknown): boolean {
    if (!hasCode(error, 'EIO')) return false;
    this.unread ??= error;
    return ++this.skipped <= MOST_SKIPPED_BLOCKS;
  }

  /** Fails unless the scan has seen the whole directory. */
  checkComplete(): void {
    if (this.unread ?? this.damage) throw this.unread ?? this.damage;
  }
}
