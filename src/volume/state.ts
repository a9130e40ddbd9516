import { hasCode, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { ready } from '../io/ready.ts';
import { ARCHIVE, blockOfEntry, type Entry, isDirectory } from '../layout/entry.ts';
import { ACCESSED, type Layout, MODIFIED } from '../layout/layout.ts';
import { confirmCard } from './reinsertion.ts';

/** An entry that open files share, or that has changes still to be stored. */
export interface LiveEntry extends Entry {
  /** The card does not hold its latest state yet. */
  changed?: boolean;
  /** When it was last written, if its record does not say so yet. */
  writtenAt?: number;
  /** Another file has taken its name. Its clusters stay for those that still read it. */
  replaced?: boolean;
  /** Why its changes could not be stored. It is no longer live, and its handles fail with this. */
  failure?: Error;
}

/** The part of a chain that lies past its file's size. */
export interface Tail {
  first: number;
  count: number;
}

/** The last step of an unlink or a move. */
interface Removal {
  /** The name to remove. */
  entry: Entry;
  /** A directory that has moved, and whose record of its parent has to change first. */
  movedDirectory?: Entry;
}

/**
 * The changes that a mounted volume has yet to store, and their order: data, then links, then the entry that
 * names them; and to free, the entry first. A step that fails stays pending, and `flushPending` tries it again.
 */
export class VolumeState {
  readonly layout: Layout;
  readonly now: () => number;
  /** Why the volume cannot be changed, if it cannot. */
  readOnlyBecause: string | undefined;
  /** For each first cluster that a power cut left under several names, how many names are extra. */
  extraNames = new Map<number, number>();
  /** The first clusters of files whose clusters may be another's. They are neither written to nor freed. */
  readonly doubtful = new Set<number>();
  /** Once the volume has been surveyed: by first cluster, the tail of each file that has one. */
  tails: Map<number, Tail> | undefined;
  pendingRemoval: Removal | undefined;
  /** Names to remove together. None of them is inside another. */
  pendingBatch: Entry[] = [];
  /** An entry as it was before a call that failed. The card may hold it as that call left it. */
  pendingRestore: Entry | undefined;
  /** Counts the changes that may have reached the card, so that a failed call can tell if it made one. */
  changes = 0;
  /** The failure of a sync that no call asked for. The next call reports it. */
  unreported: Error | undefined;
  /** Called for each write, which leaves an entry to be synced. */
  onWrite: () => void = () => {};
  /** Called before anything else is done after a write has failed. */
  onFailedWrite: () => Operation = ready;
  closed = false;
  /** Something has been changed since the volume was mounted, or was last marked as closed. */
  modified = false;
  markedInUse = false;
  /** Each live entry, with its count of open files, and of those that are open for writing. */
  readonly #live = new Map<LiveEntry, { open: number; writing: number }>();

  /** The failed write that a call which only reads has last looked into. */
  #seenByReader: unknown;
  /** Written data has been given up. The volume's next `sync` or `close` reports it. */
  #loss: Error | undefined;

  constructor(layout: Layout, now: () => number) {
    this.layout = layout;
    this.now = now;
  }

  /** Starts a path operation. One that only reads is not held up by another file's failed write. */
  *enter(toChange = false): Operation {
    if (this.closed) throw sdError('EBADF', 'the volume is closed');
    this.report();
    if (this.layout.cache.disk.media) yield* confirmCard(this.layout);
    if (this.layout.cache.disk.failedWrite) yield* this.recover(toChange);
    if ((toChange && this.#live.size > 0) || this.inTransition) yield* this.flushPending();
  }

  /** A call that only reads tries this once for each failed write, and goes on if the card takes no writes. */
  *recover(toChange: boolean): Operation {
    const { failedWrite } = this.layout.cache.disk;
    if (!failedWrite || (!toChange && failedWrite === this.#seenByReader)) return;
    this.#seenByReader = failedWrite;
    try {
      yield* this.onFailedWrite();
    } catch (error) {
      if (toChange || !hasCode(error, 'EIO')) throw error;
    }
  }

  /** Forgets an entry's changes, and leaves its clusters for a check to find. */
  abandon(entry: LiveEntry, failure: Error, losesData: boolean): void {
    this.#live.delete(entry);
    if (this.pendingRestore === entry) this.pendingRestore = undefined;
    Object.assign(entry, { failure, changed: false });
    this.layout.unfinished++;
    if (losesData) this.#loss = failure;
  }

  reportLoss(): void {
    const loss = this.#loss;
    this.#loss = undefined;
    if (loss) throw loss;
  }

  /** A directory is not yet what the calls so far have made of it. */
  get inTransition(): boolean {
    return (
      this.pendingRemoval !== undefined || this.pendingRestore !== undefined || this.pendingBatch.length > 0
    );
  }

  /** Every entry that the volume holds on to between calls. */
  get entries(): LiveEntry[] {
    const pending = [this.pendingRemoval?.entry, this.pendingRemoval?.movedDirectory, this.pendingRestore];
    return [...this.#live.keys(), ...this.pendingBatch, ...pending.filter((entry) => entry !== undefined)];
  }

  report(): void {
    const error = this.unreported;
    this.unreported = undefined;
    if (error) throw error;
  }

  /** With `entry`, the block that lists it must take writes too. */
  checkWritable(entry?: Entry): void {
    if (this.readOnlyBecause) throw sdError('EROFS', this.readOnlyBecause);
    if (entry?.directory) this.layout.cache.disk.checkWritable(blockOfEntry(entry));
  }

  /** To be called before each change. */
  beginChange(): Operation {
    return this.markedInUse ? ready() : this.#markInUse();
  }

  *#markInUse(): Operation {
    this.checkWritable();
    this.modified = true;
    yield* this.layout.markInUse(true);
    yield* this.layout.cache.flush();
    this.markedInUse = true;
  }

  /** Keeps an entry live until `release` has stored it. Only `File` changes the counts, with `opened`. */
  track(entry: LiveEntry, opened = 0, toWrite = false): void {
    const { open, writing } = this.#live.get(entry) ?? { open: 0, writing: 0 };
    this.#live.set(entry, { open: open + opened, writing: toWrite ? writing + opened : writing });
  }

  isOpen(entry: LiveEntry): boolean {
    return !this.closed && (this.#live.get(entry)?.open ?? 0) > 0;
  }

  /** A file can be replaced under its readers, as on Linux. What a writer went on to write would be lost. */
  isReplaceable(entry: LiveEntry): boolean {
    return !this.isOpen(entry) || (!isDirectory(entry) && this.#live.get(entry)?.writing === 0);
  }

  /** The one object that stands for an entry just read, so that all who use it see the same size and chain. */
  current(entry: Entry): LiveEntry {
    for (const live of this.#live.keys()) {
      if (live.id !== entry.id) continue;
      live.directory = entry.directory;
      return live;
    }
    return entry;
  }

  markWritten(entry: LiveEntry, time: number = this.now()): void {
    entry.changed = true;
    entry.writtenAt = time;
    entry.attributes |= ARCHIVE;
    this.onWrite();
  }

  /** Puts the time of the last write into the entry's record. Encoding it at each write would be slow. */
  applyWriteTime(entry: LiveEntry): void {
    if (entry.writtenAt === undefined) return;
    this.layout.setTime(entry, MODIFIED, entry.writtenAt);
    this.layout.setTime(entry, ACCESSED, entry.writtenAt);
    entry.writtenAt = undefined;
  }

  /** Stores a changed entry, after everything that it refers to. */
  *commit(entry: LiveEntry): Operation {
    if (!entry.changed || !entry.directory) return;
    const { layout } = this;
    yield* layout.cache.flush();
    this.applyWriteTime(entry);
    yield* layout.update(entry);
    yield* layout.cache.flush();
    entry.changed = false;
  }

  /** Commits an entry, and frees the clusters that it does not need: all of them, if it has no name. */
  *trim(entry: LiveEntry): Operation {
    const { layout } = this;
    if (entry.changed) yield* this.commit(entry);
    if (entry === layout.root || (entry.directory && isDirectory(entry))) return;
    const needed = entry.directory ? layout.clustersFor(entry.size) : 0;
    if (entry.clusters <= needed) return;
    yield* layout.cache.flush();
    yield* layout.shrink(entry, needed);
    yield* layout.cache.flush();
  }

  /** Finishes with a live entry, unless it is still open. */
  *release(entry: LiveEntry): Operation {
    if (this.isOpen(entry) || !this.#live.has(entry)) return;
    if (entry.replaced) {
      if (this.#dropExtraName(entry)) entry.clusters = 0;
      entry.replaced = false;
    }
    yield* this.trim(entry);
    this.#live.delete(entry);
  }

  /** The entry is losing its name or its content. `flushPending` frees the clusters, once that is on the card. */
  freeLater(entry: LiveEntry): void {
    if (this.isOpen(entry)) {
      // If it is half-moved, its readers stand for the name until they close.
      Object.assign(entry, { directory: undefined, id: 0, changed: false, replaced: true });
      return;
    }
    if (this.#dropExtraName(entry)) return;
    if (isDirectory(entry)) this.layout.search.forget(entry);
    this.track({ ...entry, directory: undefined, id: 0 });
  }

  /** Counts one name fewer, if another still leads to the entry's clusters, and says whether they have to stay. */
  #dropExtraName({ first }: Entry): boolean {
    const extra = this.extraNames.get(first);
    if (extra) this.extraNames.set(first, extra - 1);
    return Boolean(extra) || this.doubtful.has(first);
  }

  /** Stores all that is pending, except for open files. */
  *flushPending(): Operation {
    const { layout } = this;
    if (layout.cache.disk.failedWrite) yield* this.recover(true);
    if (this.pendingRestore) {
      yield* layout.update(this.pendingRestore);
      yield* layout.cache.flush();
      this.pendingRestore = undefined;
    }
    if (this.pendingRemoval) {
      const { entry, movedDirectory } = this.pendingRemoval;
      yield* layout.cache.flush();
      if (movedDirectory) yield* layout.linkParent(movedDirectory);
      yield* layout.cache.flush();
      yield* layout.remove(entry);
      yield* layout.cache.flush();
      this.pendingRemoval = undefined;
    }
    if (this.pendingBatch.length > 0) yield* this.#removeBatch();
    for (const entry of this.#live.keys()) if (!this.isOpen(entry)) yield* this.release(entry);
  }

  /** Once all the names are off the card, their clusters can be freed in any order, and so with one flush. */
  *#removeBatch(): Operation {
    const { layout } = this;
    yield* layout.remove(...this.pendingBatch);
    yield* layout.cache.flush();
    this.pendingBatch = [];
    for (const entry of this.#live.keys()) {
      if (entry.directory || !entry.clusters || entry.replaced || entry === layout.root) continue;
      if (!this.isOpen(entry)) yield* layout.shrink(entry, 0);
      yield;
    }
    yield* layout.cache.flush();
  }

  /** Takes back the clusters of a change that found no room. After other failures, the card is left alone. */
  *reclaimAfter(error: unknown): Operation {
    if (hasCode(error, 'ENOSPC')) yield* this.flushPending();
  }

  /** Stores every file's data, size and times. Entries that share a block share its write. */
  *syncFiles(): Operation {
    yield* this.flushPending();
    const { layout } = this;
    const changed = [...this.#live.keys()].filter((entry) => entry.changed && entry.directory);
    if (changed.length === 0) return;
    yield* layout.cache.flush();
    for (const entry of changed) {
      this.applyWriteTime(entry);
      yield* layout.update(entry);
    }
    yield* layout.cache.flush();
    for (const entry of changed) entry.changed = false;
  }

  *sync(): Operation {
    if (!this.modified) return;
    yield* this.syncFiles();
    yield* this.layout.saveSummary();
    yield* this.layout.cache.flush();
  }

  /** Leaves the card as `close` would, and the volume and its files open. The next change marks it in use again. */
  *quiesce(): Operation {
    const { layout } = this;
    if (!this.modified) return;
    yield* this.flushPending();
    // The clusters of a draft or a replaced file have no name, so the volume is not clean.
    const open = [...this.#live.keys()];
    if (open.some((entry) => !entry.directory && entry !== layout.root)) return yield* this.sync();
    this.markedInUse = false;
    for (const entry of open) yield* this.trim(entry);
    yield* this.sync();
    // A mark that someone else left says that the volume needs a check, which only a check can change.
    if (layout.unclean || layout.unfinished) return;
    yield* layout.markInUse(false);
    yield* layout.cache.flush();
    this.modified = false;
  }

  /** Closes the open files too. The volume is closed even if this fails, and calling it again tries again. */
  *close(): Operation {
    this.closed = true;
    yield* this.quiesce();
    this.report();
    this.reportLoss();
  }
}
