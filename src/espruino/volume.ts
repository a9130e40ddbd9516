// The calls that take a path. Each runs its steps itself, one after another: a step that several share, and that
// calls the others, would be one more level than a small board's stack has room for.
import type { Space, Stats, Volume } from './api.d.ts';
import { checkPath, parseFlags, toBytes } from './arguments.ts';
import {
  APPEND,
  ARCHIVE,
  AT_ACCESSED_DATE,
  AT_CASE,
  BLOCK_SIZE,
  CREATE,
  DIRECTORY,
  EXCLUSIVE,
  LEAVING_DATE,
  MAX_DIRECTORY_BLOCKS,
  READ_ONLY,
  TRUNCATE,
  WRITE,
} from './constants.ts';
import { fail, refuse } from './errors.ts';
import { checkWritable, flush, markInUse, putSlot } from './fat/cache.ts';
import { adopt, commit, hold, newUnnamed, settle } from './fat/commit.ts';
import { transfer } from './fat/content.ts';
import { clearCluster, insert, linkParent, makeRoom, remove } from './fat/directory.ts';
import { isShared, unshare } from './fat/half-moved.ts';
import { type Place, resolve } from './fat/paths.ts';
import { touch, updateRecord } from './fat/record.ts';
import { decodeName, nextBlock, nextRecord, startSearch } from './fat/search.ts';
import { countFree, locate, reserve } from './fat/table.ts';
import { OpenFile } from './file.ts';
import { E } from './globals.ts';
import { runJobs } from './jobs.ts';
import { type Entry, type Fat, fat, type Job, makeCurrent } from './state.ts';
import { statsOf } from './stats.ts';

/** Starts a call. Returns the first job, if any is waiting, and the caller then runs them. */
function enter(volume: FatVolume, path: string, options?: unknown): Job | undefined {
  checkPath(path, options);
  makeCurrent(volume.state);
  if (fat.closed) fail('EBADF', 'the volume is closed');
  return fat.jobs[0];
}

/** Fails unless the place has a file that can be written, or could get one. */
function checkWritableFile(place: Place): void {
  const entry = place.entry;
  const path = place.givenPath;
  if (entry ? entry.isFolder : '/\\'.includes(path.slice(-1))) refuse('EISDIR', path);
  checkWritable();
  if (entry && entry.dosAttributes & READ_ONLY) refuse('EACCES', path);
}

/**
 * Fails unless the place's entry can lose its name, and is a directory or not as `isFolder` says.
 * @rare
 */
function checkRemovable(place: Place, isFolder: number): void {
  const entry = place.entry as Entry;
  const path = place.givenPath;
  if (entry.isFolder !== isFolder) refuse(isFolder ? 'ENOTDIR' : 'EISDIR', path);
  const search = startSearch(entry);
  while (isFolder && entry.parent && !search.ended) {
    if (nextRecord(search)) refuse('ENOTEMPTY', path);
    nextBlock(search);
  }
  if (entry.handles || !entry.parent) refuse('EBUSY', path);
  checkWritable();
}

/**
 * Has `settle` free the clusters of an entry that has lost its name. A directory's are freed to its chain's end.
 * @rare
 */
function discard(entry: Entry): void {
  if (entry.isFolder) entry.clusters = MAX_DIRECTORY_BLOCKS;
  entry.id = 0;
  hold(entry);
}

/** @inline */
function removeName(volume: FatVolume, isFolder: number, path: string, options?: unknown): void {
  if (enter(volume, path, options)) runJobs();
  settle();
  const place = resolve(path);
  const entry = place.entry as Entry;
  checkRemovable(place, isFolder);
  isShared(entry);
  markInUse(1);
  remove(entry);
  discard(entry);
  settle();
}

export class FatVolume implements Omit<Volume, 'open' | 'readFile'> {
  declare readonly type: Volume['type'];
  declare readonly unclean: boolean;
  declare readonly state: Fat;

  constructor() {
    this.type = ('fat' + fat.bits) as Volume['type'];
    this.unclean = !!fat.suspect;
    this.state = fat;
  }

  open(path: string, flags?: string): OpenFile {
    if (enter(this, path)) runJobs();
    const access = parseFlags(flags ?? 'r');
    if (access & WRITE) settle();
    const place = resolve(path, access & CREATE);
    const entry = place.entry;
    if (entry && access & EXCLUSIVE) refuse('EEXIST', path);
    if (!(access & WRITE)) return new OpenFile(entry as Entry, path, access);

    // These steps are not nested, since each block around a call takes stack.
    checkWritableFile(place);
    let shared: unknown;
    if (entry) shared = isShared(entry, access & APPEND);
    if (entry && (shared || access & TRUNCATE)) {
      markInUse(1);
      hold(entry);
    }
    if (entry && access & TRUNCATE) {
      entry.fileSize = 0;
      touch(entry);
    }
    if (shared && !(access & TRUNCATE)) unshare(entry as Entry, (entry as Entry).fileSize);
    // The walk to the end is done here, so that no write has to wait for it.
    if (entry && access & APPEND && entry.fileSize) locate(entry, (entry.fileSize - 1) >>> 9);
    if (!entry) makeRoom(place);
    const unnamed = entry || newUnnamed(ARCHIVE);
    if (!entry) insert(place, unnamed);
    settle(access & TRUNCATE ? entry : undefined);
    return new OpenFile(place.entry as Entry, path, access);
  }

  readFile(path: string, encoding?: 'utf8'): Uint8Array | string {
    if (enter(this, path, encoding)) runJobs();
    const entry = resolve(path).entry as Entry;
    if (entry.isFolder) refuse('EISDIR', path);
    const bytes = new Uint8Array(entry.fileSize);
    transfer(entry, 0, bytes, entry.fileSize);
    return encoding ? E.toString(bytes) : bytes;
  }

  writeFile(path: string, data: Uint8Array | string, encoding?: 'utf8'): void {
    if (enter(this, path, encoding)) runJobs();
    const bytes = toBytes(data);
    settle();
    const place = resolve(path, true);
    const entry = place.entry;
    checkWritableFile(place);
    if (entry) {
      if (entry.handles) refuse('EBUSY', path);
      isShared(entry);
      markInUse(1);
    } else makeRoom(place);
    // The content goes into free clusters, and then one block names it.
    const unnamed = newUnnamed(ARCHIVE);
    reserve(unnamed, bytes.length);
    transfer(unnamed, 0, bytes, bytes.length, true);
    if (entry) adopt(entry, unnamed);
    else insert(place, unnamed);
    settle();
  }

  appendFile(path: string, data: Uint8Array | string, encoding?: 'utf8'): void {
    if (enter(this, path, encoding)) runJobs();
    const bytes = toBytes(data);
    const length = bytes.length;
    flush(0);
    const place = resolve(path, true);
    checkWritableFile(place);
    if (!place.entry) makeRoom(place);
    const entry = place.entry || newUnnamed(ARCHIVE);
    hold(entry);
    if (length) {
      markInUse(1);
      if (isShared(entry, true)) unshare(entry, entry.fileSize);
      reserve(entry, entry.fileSize + length);
      transfer(entry, entry.fileSize, bytes, length, true);
      touch(entry);
    }
    if (place.entry) commit(entry);
    else insert(place, entry);
    entry.knownPath = path;
    settle();
  }

  readdir(path: string, encoding?: 'utf8'): string[] {
    if (enter(this, path, encoding)) runJobs();
    const directory = resolve(path).entry as Entry;
    const names: string[] = [];
    let count = 0;
    if (!directory.isFolder) refuse('ENOTDIR', path);
    const search = startSearch(directory);
    while (!search.ended) {
      const record = nextRecord(search);
      if (record) names[count++] = decodeName(search, record);
      else nextBlock(search);
    }
    return names;
  }

  mkdir(path: string, options?: never): void {
    if (enter(this, path, options)) runJobs();
    settle();
    const place = resolve(path, true);
    if (place.entry) refuse('EEXIST', path);
    makeRoom(place);
    const unnamed = newUnnamed(DIRECTORY);
    reserve(unnamed, 1);
    clearCluster(unnamed.first);
    linkParent(unnamed, place.directory, true);
    insert(place, unnamed);
    unnamed.clusters = 0;
    settle();
  }

  rmdir(path: string, options?: never): void {
    removeName(this, DIRECTORY, path, options);
  }

  unlink(path: string, options?: never): void {
    removeName(this, 0, path, options);
  }

  /** The new name is stored before the old one is removed, so a power cut leaves one of them, or both. */
  rename(from: string, to: string): void {
    checkPath(to);
    if (enter(this, from)) runJobs();
    settle();
    // Linux reports a fault in either path's directories before a missing source.
    const origin = resolve(from, true);
    const source = origin.entry;
    const place = resolve(to, true, source);
    const target = place.entry;
    if (!source) refuse('ENOENT', from);
    if (!source.parent || target === fat.root) refuse('EBUSY', from);
    if (target ? target.id === source.id : place.isRespelling && place.fileName === source.fileName) return;
    const directory = (target ? target.parent : place.directory) as Entry;
    for (let above: Entry | undefined = directory; above; above = above.parent) {
      if (above.id === source.id) refuse('EINVAL', from);
    }
    if (target) {
      checkRemovable(place, source.isFolder);
      isShared(target);
      markInUse(1);
    } else makeRoom(place);
    commit(source);

    const old = Object.assign({}, source);
    const halfMoved = fat.halfMoved;
    putSlot(source.id, AT_ACCESSED_DATE, LEAVING_DATE);
    // If a read fails from here on, the entry may be left with two names, as after a power cut.
    fat.halfMoved = undefined;
    fat.suspect++;
    if (target) {
      // Where this finishes a move that a power cut left half done, the old name's mark must not pass on.
      const rest = (source.first && source.first === target.first ? target : source).record.slice(
        AT_CASE + 1,
      );
      const moved = Object.assign({}, source, {
        record: target.record.slice(0, AT_CASE + 1) + rest,
        id: target.id,
        fileName: target.fileName,
        parent: directory,
        firstSlot: target.firstSlot,
        slot: target.slot,
      });
      const record = updateRecord(moved);
      putSlot(target.id, 0, record);
      Object.assign(source, moved);
      discard(target);
    } else insert(place, source);
    if (source.isFolder) linkParent(source, directory);
    remove(old);
    fat.suspect--;
    fat.halfMoved = halfMoved;
    settle();
  }

  stat(path: string): Stats {
    if (enter(this, path)) runJobs();
    const entry = resolve(path).entry as Entry;
    return statsOf(entry);
  }

  statfs(): Space {
    if (enter(this, '')) runJobs();
    if (fat.freeCount < 0) {
      fat.freeCount = countFree();
      fat.summaryChanged = true;
    }
    const bfree = fat.freeCount;
    return { bsize: fat.clusterBlocks * BLOCK_SIZE, blocks: fat.lastCluster - 1, bfree, bavail: bfree };
  }

  sync(): void {
    if (enter(this, '')) runJobs();
    for (const entry of fat.held) commit(entry);
    settle();
  }

  close(): void {
    makeCurrent(this.state);
    runJobs();
    fat.closed = true;
    fat.pages = [];
    for (const entry of fat.held) entry.handles = 0;
    settle();
    // A mark that someone else left says that the volume needs a check, which only a check can change.
    if (!fat.suspect) markInUse(0);
    flush(0);
  }
}
