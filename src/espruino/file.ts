import type { Callback, PipeOptions, Position, ReadResult, Stats, WriteResult } from './api.d.ts';
import { checkOffset, checkPath, insist, partOf } from './arguments.ts';
import { readBlocks, writeBlocks } from './card/blocks.ts';
import { APPEND, BLOCK_SIZE, READ, SYNC, WORDS_PER_BLOCK, WRITE } from './constants.ts';
import { fail, failAsDamaged, refuse } from './errors.ts';
import { edit, flush, markInUse } from './fat/cache.ts';
import { commit, commitSummary, hold, settle } from './fat/commit.ts';
import { transfer } from './fat/content.ts';
import { isShared, unshare } from './fat/half-moved.ts';
import { touch } from './fat/record.ts';
import { locate, reserve } from './fat/table.ts';
import { E, getTime } from './globals.ts';
import { addJob, runJobs } from './jobs.ts';
import { type Entry, type Fat, fat, type Handle, type Job, makeCurrent, type Page } from './state.ts';
import { statsOf } from './stats.ts';

/** The short cuts go on to a cluster's end unchecked, and the last cluster ends a byte past the largest size. */
const SHORT_CUT_LIMIT = 0xffff0000;

/**
 * Starts a call that needs `access`: READ, WRITE, or 0 for neither. Returns the first job, if any is waiting. The
 * caller runs those itself, since from here they would need more stack.
 */
function enterFile(file: OpenFile, access: number): Job | undefined {
  makeCurrent(file.volume);
  if (file.closed || fat.closed) fail('EBADF', 'the file is closed');
  if (access) {
    if (access & ~file.access) fail('EBADF', 'not open for ' + (access & READ ? 'reading' : 'writing'));
    if (file.entry.isFolder) refuse('EISDIR', file.givenPath);
  }
  return fat.jobs[0];
}

/** The short cut for whole blocks that follow on from the last call's. Returns their length if it took them. */
function continueRun(file: OpenFile, buffer: Uint8Array, access: number): number | undefined {
  const entry = file.entry;
  const blocks = buffer.length / BLOCK_SIZE;
  const end = file.position + blocks * BLOCK_SIZE;
  if (access === file.lastAccess && blocks && blocks <= (entry.runBlocks as number) && !(blocks % 1)) {
    if (access === WRITE) {
      if (writeBlocks(entry.runBlock as number, blocks, buffer, 1) < blocks) return;
      entry.changedAt = getTime() * 1000;
      if (end > entry.fileSize) entry.fileSize = end;
    } else {
      if (end > entry.fileSize || buffer.byteOffset) return;
      const words = new Uint32Array(buffer.buffer, 0, blocks * WORDS_PER_BLOCK || 1);
      readBlocks(entry.runBlock as number, blocks, words);
    }
    (entry.runBlock as number) += blocks;
    (entry.runBlocks as number) -= blocks;
    file.position = end;
    return blocks * BLOCK_SIZE;
  }
}

/** `write`, for any arguments. Returns false, having done nothing, if jobs must run first. */
function writeAny(file: OpenFile, given: unknown[]): WriteResult | undefined | false {
  const buffer = given[0] as Uint8Array | string;
  const isPlain = (given[1] ?? given[2] ?? given[3] ?? given[4]) === undefined;
  const hasJobs = enterFile(file, WRITE);
  const entry = file.entry;
  let callback: Job['callback'];
  let at = 0;
  while (at < 4 && !isPlain) {
    if (typeof given[++at] === 'function') {
      callback = given[at] as Job['callback'];
      given[at] = undefined;
    }
  }
  // As on Node, a string's second argument is its position.
  const isText = typeof buffer === 'string';
  const bytes = isText ? E.toUint8Array(buffer) : partOf(buffer, given[1] as number, given[2] as number);
  const position = (given[isText ? 1 : 3] as Position) ?? undefined;
  const left = bytes.length;
  const result = { bytesWritten: left, buffer };
  if (position !== undefined && !(file.access & APPEND)) checkOffset(position);
  if (callback) return addJob({ handle: file, callback, bytes, left, position, result });
  if (hasJobs) return false;
  if (left) {
    at = file.access & APPEND ? entry.fileSize : (position ?? file.position);
    markInUse(1);
    // A write that fails half way may have changed cached blocks, which a sync must then store.
    touch(entry);
    // A write that just fills its last cluster needs no room, but may need refusing as too large.
    if (at + left >= entry.clusters * fat.clusterBlocks * BLOCK_SIZE) reserve(entry, at + left);
    transfer(entry, at, bytes, left, true);
    if (position === undefined) file.position = at + left;
    if (file.access & SYNC) file.sync();
    else if (position === undefined && at + left < SHORT_CUT_LIMIT) {
      file.lastAccess = WRITE;
      file.tail = fat.newest;
      file.room = at + left === entry.fileSize ? -entry.fileSize & (BLOCK_SIZE - 1) : 0;
      fat.lastHandle = file;
    }
  }
  return result;
}

/** An open file or directory. */
export class OpenFile implements Handle {
  declare volume: Fat;
  declare entry: Entry;
  declare givenPath: string;
  declare access: number;
  declare position: number;
  declare closed?: boolean;
  // For the short cuts, while this is `fat.lastHandle`.
  declare lastAccess?: number;
  /** The page in which the last write ended, and how much text can be added to it. */
  declare tail?: Page;
  declare room: number;

  constructor(entry: Entry, givenPath: string, access: number) {
    Object.assign(this, { volume: fat, entry, givenPath, access, position: 0 });
    entry.handles = (entry.handles || 0) + 1;
    hold(entry);
  }

  // First, since the interpreter finds a method by going through them in order.
  write(
    data: Uint8Array | string,
    second?: unknown,
    third?: unknown,
    fourth?: unknown,
    fifth?: unknown,
  ): WriteResult | undefined {
    const isPlain = this === fat.lastHandle && (second ?? third ?? fourth ?? fifth) === undefined;
    // Most rows of a log go into the block that took the last one.
    // Firmware with Unicode has strings whose length is not their count of bytes.
    if (isPlain && typeof data === 'string' && !E.isUTF8(data)) {
      const bytesWritten = data.length;
      if (bytesWritten <= this.room && bytesWritten) {
        if (!fat.newest) edit(this.tail as Page);
        ((this.tail as Page).bytes as Uint8Array).set(data as never, BLOCK_SIZE - this.room);
        this.room -= bytesWritten;
        this.position = this.entry.fileSize += bytesWritten;
        // The same clock as `touch` reads, at a third of the cost.
        this.entry.changedAt = getTime() * 1000;
        return { bytesWritten, buffer: data };
      }
    }
    const taken = isPlain && data instanceof Uint8Array && continueRun(this, data, WRITE);
    if (taken) return { bytesWritten: taken, buffer: data };
    const given = [data, second, third, fourth, fifth];
    const outcome = writeAny(this, given);
    if (outcome !== false) return outcome;
    runJobs();
    return writeAny(this, given) as WriteResult;
  }

  read(
    buffer: Uint8Array | number,
    offset?: number,
    length?: number,
    position?: Position,
  ): ReadResult | string | undefined {
    const isOwn = position === undefined || position === null;
    // `E.pipe` asks for a count of bytes.
    const isCount = typeof buffer === 'number';
    let into = (isCount || partOf(buffer, offset, length)) as Uint8Array;
    const taken = this === fat.lastHandle && isOwn && !isCount && continueRun(this, into, READ);
    if (taken) return { bytesRead: taken, buffer: buffer as Uint8Array };
    if (enterFile(this, READ)) runJobs();
    const at = isOwn ? this.position : checkOffset(position);
    const left = Math.max(this.entry.fileSize - at, 0);
    const bytesRead = Math.min(isCount ? checkOffset(buffer) : into.length, left);
    if (isCount) into = new Uint8Array(bytesRead);
    transfer(this.entry, at, into, bytesRead);
    if (isOwn && bytesRead) {
      this.position += bytesRead;
      this.lastAccess = READ;
      this.room = 0;
      fat.lastHandle = this;
    }
    return isCount ? (left ? E.toString(into) : undefined) : { bytesRead, buffer };
  }

  sync(callback?: Callback): void {
    const lastHandle = this === fat.lastHandle ? this : undefined;
    const hasJobs = enterFile(this, 0);
    if (callback) {
      insist(typeof callback === 'function', 'bad callback');
      addJob({ handle: this, callback } as unknown as Job);
    } else {
      if (hasJobs) runJobs();
      commit(this.entry);
      commitSummary();
      flush(0);
      fat.lastHandle = lastHandle;
    }
  }

  readFile(encoding?: 'utf8'): Uint8Array | string {
    checkPath('', encoding);
    if (enterFile(this, READ)) runJobs();
    const left = Math.max(this.entry.fileSize - this.position, 0);
    const bytes = new Uint8Array(left);
    transfer(this.entry, this.position, bytes, left);
    this.position += left;
    return encoding ? E.toString(bytes) : bytes;
  }

  pipe(destination: object, options?: PipeOptions): void {
    E.pipe(this, destination, options);
  }

  stat(): Stats {
    if (enterFile(this, 0)) runJobs();
    return statsOf(this.entry);
  }

  /** Also gives up clusters that `preallocate` set aside. */
  truncate(size?: number): void {
    if (enterFile(this, 0)) runJobs();
    const entry = this.entry;
    const end = checkOffset(size || 0);
    insist(this.access & WRITE, 'not open for writing');
    markInUse(1);
    if (isShared(entry)) unshare(entry, Math.min(end, entry.fileSize));
    reserve(entry, end);
    if (end && !locate(entry, (end - 1) >>> 9)) failAsDamaged();
    transfer(entry, end, undefined as never, 0, true);
    entry.fileSize = end;
    touch(entry);
    settle(entry);
  }

  preallocate(size: number): void {
    if (enterFile(this, WRITE)) runJobs();
    checkOffset(size);
    markInUse(1);
    reserve(this.entry, size);
    flush(0);
  }

  /** The file is closed even if this fails. Its data stays in the cache, and calling this again tries again. */
  close(): void {
    const entry = this.entry;
    makeCurrent(this.volume);
    runJobs();
    if (!this.closed && !fat.closed) (entry.handles as number)--;
    this.closed = true;
    if (this.access & WRITE) commit(entry);
    // A reader is not held up by another file's failed write.
    settle(undefined, !(this.access & WRITE) && fat.newest);
  }
}
