import { BLOCK_SIZE } from '../block/device.ts';
import { sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { DirectoryScan } from '../layout/directory-scan.ts';
import { isDirectory } from '../layout/entry.ts';
import { readContent, readToEnd, reserve, resizeContent, writeContent } from './content.ts';
import { describe, type EntryInfo } from './describe.ts';
import { APPEND, READ, SYNC, WRITE } from './flags.ts';
import type { LiveEntry } from './live-entries.ts';
import { pathError } from './path-error.ts';
import { confirmCard } from './reinsertion.ts';
import type { VolumeState } from './state.ts';

function checkOffset(offset: number): number {
  if (offset >= 0 && offset === Math.floor(offset)) return offset;
  throw sdError('EINVAL', `${offset} is not a position or size`);
}

/** An open file or directory. */
export class File {
  readonly state: VolumeState;
  readonly entry: LiveEntry;
  readonly path: string;
  readonly mode: number;
  position = 0;
  /** How far a directory has been listed. */
  scan: DirectoryScan | undefined;
  closed = false;

  constructor(state: VolumeState, entry: LiveEntry, path: string, mode: number) {
    this.state = state;
    this.entry = entry;
    this.path = path;
    this.mode = mode;
    state.live.track(entry, 1, this.#writable);
  }

  get #writable(): boolean {
    return (this.mode & WRITE) !== 0;
  }

  /** Starts an operation that needs `access`: READ, WRITE, or 0 for neither. */
  *enter(access: number): Operation {
    const { state } = this;
    if (this.closed || state.closed) throw sdError('EBADF', 'the file is closed');
    if (access & ~this.mode) throw sdError('EBADF', `not open for ${access & READ ? 'reading' : 'writing'}`);
    if (access && isDirectory(this.entry)) throw pathError('EISDIR', this.path);
    state.syncFailure.report();
    if (state.layout.cache.disk.media?.mayHaveChanged) yield* confirmCard(state.layout);
    if (state.layout.cache.disk.failedWrite) yield* state.recover(this.#writable && access !== READ);
    if (this.entry.failure) throw this.entry.failure;
    if (state.pending.any) yield* state.flushPending();
    if (access !== WRITE) return;
    state.checkWritable(this.entry);
    yield* state.beginChange();
  }

  /** Reads at `position`, or else at the file's own position, which moves on. Returns the count of bytes. */
  *read(into: Uint8Array, position?: number): Operation<number> {
    yield* this.enter(READ);
    const count = yield* readContent(
      this.state.layout,
      this.entry,
      checkOffset(position ?? this.position),
      into,
    );
    if (position === undefined) this.position += count;
    return count;
  }

  /** With `sync`, the bytes are on the card when it returns. A write that fails leaves the file's size as it was. */
  *write(bytes: Uint8Array, position?: number, sync = false): Operation<number> {
    yield* this.enter(WRITE);
    const { entry, state } = this;
    const at = this.mode & APPEND ? entry.size : checkOffset(position ?? this.position);
    if (!bytes.length) return 0;
    const { size, unwritten, writtenAt, attributes } = entry;
    state.markWritten(entry);
    // Bytes that are overwritten cannot be taken back.
    if (at < size) state.changes++;
    try {
      yield* writeContent(state.layout, entry, at, bytes);
      if (sync || this.mode & SYNC) yield* this.#commitOrRestore();
    } catch (error) {
      Object.assign(entry, { size, unwritten }, at >= size && { writtenAt, attributes });
      throw error;
    }
    if (entry.directory) state.changes++;
    if (position === undefined) this.position = at + bytes.length;
    return bytes.length;
  }

  *#commitOrRestore(): Operation {
    const { entry, state } = this;
    yield* state.layout.cache.flush();
    const record = new Uint8Array(entry.record);
    state.changes++;
    try {
      yield* state.commit(entry);
    } catch (error) {
      entry.record = record;
      state.pending.restore = entry;
      throw error;
    }
  }

  /** Reads from the file's own position to its end. */
  *readFile(): Operation<Uint8Array> {
    yield* this.enter(READ);
    const bytes = yield* readToEnd(this.state.layout, this.entry, this.position);
    this.position += bytes.length;
    return bytes;
  }

  *stat(): Operation<EntryInfo> {
    yield* this.enter(0);
    return describe(this.state, this.entry);
  }

  /** Also gives up clusters that `preallocate` set aside. */
  *truncate(size = 0): Operation {
    yield* this.enter(0);
    if (!this.#writable) throw sdError('EINVAL', 'not open for writing');
    this.state.checkWritable(this.entry);
    yield* this.state.beginChange();
    yield* resizeContent(this.state.layout, this.entry, checkOffset(size));
    this.state.changes++;
    this.state.markWritten(this.entry);
    yield* this.state.trim(this.entry);
  }

  /** Sets clusters aside so that the file can grow to `size` bytes. Those still unused are freed on close. */
  *preallocate(size: number): Operation {
    const layout = this.state.layout;
    yield* this.enter(WRITE);
    yield* reserve(layout, this.entry, checkOffset(size));
    if ((yield* layout.linkReservation(this.entry)) && this.entry.size > 0) {
      this.entry.changed = true;
      yield* this.state.commit(this.entry);
    }
    yield* layout.cache.flush();
    // Maps the chain now, so that later writes need not even read the table.
    if (size) yield* layout.locate(this.entry, Math.ceil(size / BLOCK_SIZE) - 1, 1);
  }

  *sync(): Operation {
    yield* this.enter(0);
    if (!this.entry.changed) yield* confirmCard(this.state.layout);
    yield* this.state.commit(this.entry);
  }

  /** Closes the file with no I/O. The volume's next change stores what is left. */
  detach(): void {
    if (!this.closed && !this.state.closed && !this.entry.failure)
      this.state.live.track(this.entry, -1, this.#writable);
    this.closed = true;
  }

  /** The file is closed even if this fails. Its data stays in the cache, and the next `sync` or `close` tries again. */
  *close(): Operation {
    this.detach();
    if (this.state.layout.cache.disk.failedWrite) yield* this.state.recover(this.#writable);
    if (this.entry.failure && this.#writable) throw this.entry.failure;
    if (this.state.pending.any) yield* this.state.flushPending();
    // Others may keep the file open for long, and what was written has to be on the card now.
    if (this.#writable) yield* this.state.commit(this.entry);
    yield* this.state.release(this.entry);
    this.state.syncFailure.report();
  }
}
