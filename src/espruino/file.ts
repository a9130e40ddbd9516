import type { Callback, PipeOptions, Position, ReadResult, Stats, WriteResult } from './api.d.ts';
import { checkOffset, checkPath, insist, partOf } from './arguments.ts';
import { APPEND, BLOCK_SIZE, DIRECTORY, READ, SYNC, WRITE } from './constants.ts';
import { damaged, fail, refuse } from './errors.ts';
import { flush, markInUse } from './fat/cache.ts';
import { commit, commitSummary, hold, settle } from './fat/commit.ts';
import { transfer } from './fat/content.ts';
import { touch } from './fat/record.ts';
import { locate, reserve, SHORT_CHAIN } from './fat/table.ts';
import { addJob, runJobs } from './jobs.ts';
import { E } from './platform.ts';
import { type Entry, type Fat, fat, type Handle, makeCurrent } from './state.ts';
import { EntryStats } from './stats.ts';

type Argument = Position | Callback<WriteResult> | undefined;

/**
 * Starts a call that needs `access`: READ, WRITE, or 0 for neither. Returns true if jobs are waiting. The caller
 * runs those itself, since from here they would need more stack.
 */
function enterFile(file: OpenFile, access: number): number {
  if (fat !== file.volume) makeCurrent(file.volume);
  if (file.closed || fat.closed) fail('EBADF', 'the file is closed');
  if (access & ~file.mode) fail('EBADF', 'not open for ' + (access & READ ? 'reading' : 'writing'));
  if (access && file.entry.attributes & DIRECTORY) refuse('EISDIR', file.path);
  return fat.jobs.length;
}

/** The rest of `write`'s arguments, sorted out. Returns the bytes to write, or nothing if a job has them. */
function takeWrite(file: OpenFile, data: Uint8Array | string, rest: Argument[]): Uint8Array | undefined {
  let callback: Callback<WriteResult> | undefined;
  for (let at = 0; at < rest.length; at++) {
    if (typeof rest[at] === 'function') {
      callback = rest[at] as Callback<WriteResult>;
      rest[at] = undefined;
    }
  }
  // As on Node, a string's second argument is its position.
  const isText = typeof data === 'string';
  const bytes = isText ? E.toUint8Array(data) : partOf(data, rest[0] as Position, rest[1] as Position);
  const position = (rest[isText ? 0 : 2] ?? undefined) as number | undefined;
  if (position !== undefined && !(file.mode & APPEND)) checkOffset(position);
  rest[0] = position;
  if (!callback) return bytes;
  const result = { bytesWritten: bytes.length, buffer: data };
  addJob({ handle: file, callback, bytes: bytes.length ? bytes : undefined, position, result });
}

/** An open file or directory. */
export class OpenFile implements Handle {
  declare volume: Fat;
  declare entry: Entry;
  declare path: string;
  declare mode: number;
  declare position: number;
  declare closed?: boolean;

  constructor(entry: Entry, path: string, mode: number) {
    this.volume = fat;
    this.entry = entry;
    this.path = path;
    this.mode = mode;
    this.position = 0;
    entry.handles = (entry.handles || 0) + 1;
    hold(entry);
  }

  read(
    buffer: Uint8Array | number,
    offset?: number,
    length?: number,
    position?: Position,
  ): ReadResult | string | undefined {
    if (enterFile(this, READ)) runJobs();
    const at = checkOffset(position ?? this.position);
    const left = Math.max(this.entry.size - at, 0);
    // `E.pipe` asks for a count of bytes.
    const isCount = typeof buffer === 'number';
    let into = isCount ? new Uint8Array(Math.min(checkOffset(buffer), left)) : partOf(buffer, offset, length);
    if (into.length > left) into = into.subarray(0, left);
    transfer(this.entry, at, into);
    if (typeof position !== 'number') this.position = at + into.length;
    if (isCount) return left ? E.toString(into) : undefined;
    return { bytesRead: into.length, buffer };
  }

  write(
    data: Uint8Array | string,
    first?: Argument,
    second?: Argument,
    third?: Argument,
    fourth?: Argument,
  ): WriteResult | undefined {
    const hasJobs = enterFile(this, WRITE);
    const entry = this.entry;
    let bytes: Uint8Array | undefined;
    let position: number | undefined;
    if (typeof data === 'string' && first === undefined && !second) bytes = E.toUint8Array(data);
    else {
      const rest = [first, second, third, fourth];
      bytes = takeWrite(this, data, rest);
      position = rest[0] as number | undefined;
      if (!bytes) return;
    }
    if (hasJobs) runJobs();
    const at = this.mode & APPEND ? entry.size : (position ?? this.position);
    const end = at + bytes.length;
    const page = fat.newest;
    if (end > at) {
      // Most rows of a log go into the block that took the last one.
      if (
        page &&
        page.owner === entry &&
        at === entry.size &&
        at > (page.start as number) &&
        end <= (page.start as number) + BLOCK_SIZE
      ) {
        (page.bytes as Uint8Array).set(bytes, at % BLOCK_SIZE);
        entry.size = end;
        touch(entry);
      } else {
        markInUse(true);
        // A write that fails half way may have changed cached blocks, which a sync must then store.
        touch(entry);
        reserve(entry, end);
        transfer(entry, at, bytes, true);
      }
      if (position === undefined) this.position = end;
      if (this.mode & SYNC) this.sync();
    }
    return { bytesWritten: end - at, buffer: data };
  }

  readFile(encoding?: 'utf8'): Uint8Array | string {
    checkPath('', encoding);
    if (enterFile(this, READ)) runJobs();
    const bytes = new Uint8Array(Math.max(this.entry.size - this.position, 0));
    transfer(this.entry, this.position, bytes);
    this.position += bytes.length;
    return encoding ? E.toString(bytes) : bytes;
  }

  pipe(destination: object, options?: PipeOptions): void {
    enterFile(this, READ);
    E.pipe(this, destination, options);
  }

  stat(): Stats {
    if (enterFile(this, 0)) runJobs();
    return new EntryStats(this.entry);
  }

  /** Also gives up clusters that `preallocate` set aside. */
  truncate(size?: number): void {
    if (enterFile(this, 0)) runJobs();
    const entry = this.entry;
    const end = checkOffset(size || 0);
    insist(this.mode & WRITE, 'not open for writing');
    markInUse(true);
    reserve(entry, end);
    if (end > entry.size) transfer(entry, end, new Uint8Array(0), true);
    else if (end && !locate(entry, (end - 1) >>> 9)) damaged(SHORT_CHAIN);
    entry.size = end;
    touch(entry);
    settle(entry);
  }

  preallocate(size: number): void {
    if (enterFile(this, WRITE)) runJobs();
    checkOffset(size);
    markInUse(true);
    reserve(this.entry, size);
    flush(0);
  }

  sync(callback?: Callback): void {
    const hasJobs = enterFile(this, 0);
    if (callback) {
      insist(typeof callback === 'function', 'a callback must be a function');
      addJob({ handle: this, callback: callback as Callback<unknown> });
      return;
    }
    if (hasJobs) runJobs();
    commit(this.entry);
    commitSummary();
    flush(0);
  }

  /** The file is closed even if this fails. Its data stays in the cache, and calling this again tries again. */
  close(): void {
    makeCurrent(this.volume);
    runJobs();
    if (!this.closed && !fat.closed) (this.entry.handles as number)--;
    this.closed = true;
    // A reader is not held up by another file's failed write.
    if (this.mode & WRITE) settle();
    else if (!this.entry.handles && this.entry.changedAt) settle();
  }
}
