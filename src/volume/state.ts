import { hasCode, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { ready } from '../io/ready.ts';
import { ARCHIVE, blockOfEntry, type Entry, isDirectory } from '../layout/entry.ts';
import { ACCESSED, type Layout, MODIFIED } from '../layout/layout.ts';
import { LiveEntries, type LiveEntry } from './live-entries.ts';
import { Ownership } from './ownership.ts';
import { PendingSteps } from './pending.ts';
import { confirmCard } from './reinsertion.ts';

/** A failure that no call was there to receive. A later call throws it, once. */
class DeferredError {
  error: Error | undefined;

  report(): void {
    const { error } = this;
    this.error = undefined;
    if (error) throw error;
  }
}

/**
 * The changes that a mounted volume has yet to store, and their order: data, then links, then the entry that
 * names them; and to free, the entry first. A step that fails stays pending, and `flushPending` tries it again.
 */
export class VolumeState {
  readonly layout: Layout;
  readonly now: () => number;
  readonly live = new LiveEntries();
  readonly pending = new PendingSteps();
  readonly ownership = new Ownership();
  /** The failure of a timed sync. The next call reports it. */
  readonly syncFailure = new DeferredError();
  /** Written data has been given up. The volume's next `sync` or `close` reports it. */
  readonly dataLoss = new DeferredError();
  /** Why the volume cannot be changed, if it cannot. */
  readOnlyBecause: string | undefined;
  /** Counts the changes that may have reached the card, so that a failed call can tell if it made one. */
  changes = 0;
  /** Called for each write, which leaves an entry to be synced. */
  onWrite: () => void = () => {};
  /** Called before anything else is done after a write has failed. */
  onFailedWrite: () => Operation = ready;
  closed = false;
  /** Something has been changed since the volume was mounted, or was last marked as closed. */
  modified = false;
  markedInUse = false;
  /** The failed write that a call which only reads has last looked into. */
  #seenByReader: unknown;

  constructor(layout: Layout, now: () => number) {
    this.layout = layout;
    this.now = now;
  }

  /** Starts a path operation. One that only reads is not held up by another file's failed write. */
  *enter(toChange = false): Operation {
    if (this.closed) throw sdError('EBADF', 'the volume is closed');
    this.syncFailure.report();
    if (this.layout.cache.disk.media) yield* confirmCard(this.layout);
    if (this.layout.cache.disk.failedWrite) yield* this.recover(toChange);
    if ((toChange && this.live.size > 0) || this.pending.any) yield* this.flushPending();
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
    this.live.delete(entry);
    if (this.pending.restore === entry) this.pending.restore = undefined;
    Object.assign(entry, { failure, changed: false });
    this.layout.unfinished++;
    if (losesData) this.dataLoss.error = failure;
  }

  /** Every entry that the volume holds on to between calls. */
  get entries(): LiveEntry[] {
    return [...this.live.keys(), ...this.pending.entries];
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
  commit(entry: LiveEntry): Operation {
    return entry.changed ? this.#commitAll([entry]) : ready();
  }

  /** Entries that share a block share its write. */
  *#commitAll(entries: LiveEntry[]): Operation {
    const { layout } = this;
    const changed = entries.filter((entry) => entry.changed && entry.directory);
    if (changed.length === 0) return;
    yield* layout.cache.flush();
    for (const entry of changed) {
      this.applyWriteTime(entry);
      yield* layout.update(entry);
    }
    yield* layout.cache.flush();
    for (const entry of changed) entry.changed = false;
  }

  /** Commits an entry, and frees the clusters that it does not need: all of them, if it has no name. */
  *trim(entry: LiveEntry): Operation {
    const { layout } = this;
    yield* this.commit(entry);
    if (entry === layout.root || (entry.directory && isDirectory(entry))) return;
    const needed = entry.directory ? layout.clustersFor(entry.size) : 0;
    if (entry.clusters <= needed) return;
    yield* layout.cache.flush();
    yield* layout.shrink(entry, needed);
    yield* layout.cache.flush();
  }

  /** Finishes with a live entry, unless it is still open. */
  *release(entry: LiveEntry): Operation {
    if (this.live.isOpen(entry) || !this.live.has(entry)) return;
    if (entry.replaced) {
      if (this.ownership.dropName(entry)) entry.clusters = 0;
      entry.replaced = false;
    }
    yield* this.trim(entry);
    this.live.delete(entry);
  }

  /** The entry is losing its name or its content. `flushPending` frees the clusters, once that is on the card. */
  freeLater(entry: LiveEntry): void {
    if (this.live.isOpen(entry)) {
      // If it is half-moved, its readers stand for the name until they close.
      Object.assign(entry, { directory: undefined, id: 0, changed: false, replaced: true });
      return;
    }
    if (this.ownership.dropName(entry)) return;
    if (isDirectory(entry)) this.layout.search.forget(entry);
    this.live.track({ ...entry, directory: undefined, id: 0 });
  }

  /** Stores all that is pending, except for open files. */
  *flushPending(): Operation {
    if (this.layout.cache.disk.failedWrite) yield* this.recover(true);
    const isBatch = this.pending.batch.length > 0;
    if (this.pending.any) yield* this.pending.store(this.layout);
    if (isBatch) yield* this.#freeTogether();
    for (const entry of this.live.keys()) if (!this.live.isOpen(entry)) yield* this.release(entry);
  }

  /** Once a batch's names are off the card, their clusters can be freed in any order, and so with one flush. */
  *#freeTogether(): Operation {
    const { layout } = this;
    for (const entry of this.live.keys()) {
      if (entry.directory || !entry.clusters || entry.replaced || entry === layout.root) continue;
      if (!this.live.isOpen(entry)) yield* layout.shrink(entry, 0);
      yield;
    }
    yield* layout.cache.flush();
  }

  /** Takes back the clusters of a change that found no room. After other failures, the card is left alone. */
  *reclaimAfter(error: unknown): Operation {
    if (hasCode(error, 'ENOSPC')) yield* this.flushPending();
  }

  /** Stores every file's data, size and times. */
  *syncFiles(): Operation {
    yield* this.flushPending();
    yield* this.#commitAll([...this.live.keys()]);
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
    // The clusters of an unnamed or a replaced file are in no directory, so the volume is not clean.
    const open = [...this.live.keys()];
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
    this.live.closeAll();
    yield* this.quiesce();
    this.syncFailure.report();
    this.dataLoss.report();
  }
}
