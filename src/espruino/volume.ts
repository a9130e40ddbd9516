// The calls that take a path. Each runs its steps itself, one after another: a step that several share, and that
// calls the others, would be one more level than a small board's stack has room for.
import type { Space, Stats, Volume } from './api.d.ts';
import { checkPath, parseFlags, toBytes } from './arguments.ts';
import {
  ACCESSED_DATE,
  APPEND,
  ARCHIVE,
  AT_CASE,
  BLOCK_SIZE,
  CREATE,
  DIRECTORY,
  EXCLUSIVE,
  LEAVING_DATE,
  READ_ONLY,
  SLOTS_PER_BLOCK,
  TRUNCATE,
  WRITE,
} from './constants.ts';
import { fail, refuse } from './errors.ts';
import { checkWritable, flush, load, markInUse } from './fat/cache.ts';
import { commit, hold, settle } from './fat/commit.ts';
import { transfer } from './fat/content.ts';
import {
  checkPlace,
  clearCluster,
  insert,
  linkParent,
  makeRoom,
  putRecord,
  remove,
} from './fat/directory.ts';
import { adopt, isShared, unshare } from './fat/half-moved.ts';
import { resolve } from './fat/paths.ts';
import { blankEntry, touch } from './fat/record.ts';
import { type Place, scan } from './fat/search.ts';
import { countFree, directoryClusters, locate, reserve } from './fat/table.ts';
import { OpenFile } from './file.ts';
import { runJobs } from './jobs.ts';
import { E } from './platform.ts';
import { type Entry, type Fat, fat, makeCurrent } from './state.ts';
import { EntryStats } from './stats.ts';

/** Starts a call. Returns true if jobs are waiting, for the caller to run. */
function enter(volume: FatVolume, path: string, options?: unknown): number {
  checkPath(path, options);
  makeCurrent(volume.state);
  if (fat.closed) fail('EBADF', 'the volume is closed');
  return fat.jobs.length;
}

/** Fails unless the file at the place can be written, or else created. */
function checkWritableFile(place: Place): void {
  const entry = place.entry;
  if (entry && entry.attributes & DIRECTORY) refuse('EISDIR', place.path);
  if (!entry) checkPlace(place, ARCHIVE);
  checkWritable();
  if (entry && entry.attributes & READ_ONLY) refuse('EACCES', place.path);
}

/** Fails unless `entry` can lose its name, and has the DIRECTORY bit that `kind` has. */
function checkRemovable(entry: Entry, path: string, kind: number): void {
  if ((entry.attributes ^ kind) & DIRECTORY) refuse(kind & DIRECTORY ? 'ENOTDIR' : 'EISDIR', path);
  let children = 0;
  if (kind & DIRECTORY && entry.parent) scan({ directory: entry, visit: () => ++children });
  if (children) refuse('ENOTEMPTY', path);
  if (entry.handles || !entry.parent) refuse('EBUSY', path);
}

/** A new entry with no name yet. Unless it gets one, `settle` frees its clusters. */
function newDraft(attributes: number): Entry {
  const draft = blankEntry(attributes);
  touch(draft);
  hold(draft);
  return draft;
}

/** To be called when a name goes, as any remembered path could lead through it. */
function forgetPaths(): void {
  for (const entry of fat.entries) entry.path = undefined;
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
    const mode = parseFlags(flags ?? 'r');
    if (mode & WRITE) settle();
    const place = resolve(path, !!(mode & CREATE));
    const entry = place.entry;
    if (entry && mode & EXCLUSIVE) refuse('EEXIST', path);
    if (mode & WRITE) checkWritableFile(place);
    if (!entry) {
      makeRoom(place);
      const draft = newDraft(ARCHIVE);
      insert(place, draft);
      settle();
    } else if (mode & WRITE) {
      const shared = isShared(entry, !!(mode & APPEND));
      if (shared || mode & TRUNCATE) {
        markInUse(true);
        hold(entry);
        if (shared) unshare(entry, mode & TRUNCATE ? 0 : entry.size);
        if (mode & TRUNCATE) entry.size = 0;
        touch(entry);
        settle(entry);
      }
      // The walk to the end is done here, so that no write has to wait for it.
      if (mode & APPEND && entry.size) locate(entry, (entry.size - 1) >>> 9);
    }
    return new OpenFile(place.entry as Entry, path, mode);
  }

  readFile(path: string, encoding?: 'utf8'): Uint8Array | string {
    if (enter(this, path, encoding)) runJobs();
    const entry = resolve(path).entry as Entry;
    if (entry.attributes & DIRECTORY) refuse('EISDIR', path);
    const bytes = new Uint8Array(entry.size);
    transfer(entry, 0, bytes);
    return encoding ? E.toString(bytes) : bytes;
  }

  writeFile(path: string, data: Uint8Array | string, encoding?: 'utf8'): void {
    if (enter(this, path, encoding)) runJobs();
    const bytes = toBytes(data);
    settle();
    const place = resolve(path, true);
    const entry = place.entry;
    let shared = false;
    checkWritableFile(place);
    if (entry) {
      if (entry.handles) refuse('EBUSY', path);
      shared = isShared(entry);
      markInUse(true);
    } else makeRoom(place);
    // The content goes into free clusters, and then one block names it.
    const draft = newDraft(ARCHIVE);
    reserve(draft, bytes.length);
    transfer(draft, 0, bytes, true);
    if (entry) adopt(entry, draft, shared);
    else insert(place, draft);
    settle();
  }

  appendFile(path: string, data: Uint8Array | string, encoding?: 'utf8'): void {
    if (enter(this, path, encoding)) runJobs();
    const bytes = toBytes(data);
    settle();
    const place = resolve(path, true);
    checkWritableFile(place);
    if (!place.entry) {
      makeRoom(place);
      const draft = newDraft(ARCHIVE);
      insert(place, draft);
    }
    const entry = place.entry as Entry;
    entry.path = path;
    hold(entry);
    if (bytes.length) {
      markInUse(true);
      if (isShared(entry, true)) unshare(entry, entry.size);
      reserve(entry, entry.size + bytes.length);
      transfer(entry, entry.size, bytes, true);
      touch(entry);
    }
    settle();
  }

  readdir(path: string, encoding?: 'utf8'): string[] {
    if (enter(this, path, encoding)) runJobs();
    const directory = resolve(path).entry as Entry;
    const names: string[] = [];
    if (!(directory.attributes & DIRECTORY)) refuse('ENOTDIR', path);
    scan({ directory, visit: (_, entry) => !names.push(entry.name as string) });
    return names;
  }

  mkdir(path: string, options?: never): void {
    if (enter(this, path, options)) runJobs();
    settle();
    const place = resolve(path, true);
    if (place.entry) refuse('EEXIST', path);
    checkPlace(place, DIRECTORY);
    makeRoom(place);
    const draft = newDraft(DIRECTORY);
    reserve(draft, 1);
    clearCluster(draft.first);
    linkParent(draft, place.directory, true);
    insert(place, draft);
    draft.clusters = directoryClusters();
    settle();
  }

  rmdir(path: string, options?: never): void {
    checkPath(path, options);
    this.removeName(path, DIRECTORY);
  }

  unlink(path: string): void {
    this.removeName(path, 0);
  }

  private removeName(path: string, kind: number): void {
    if (enter(this, path)) runJobs();
    settle();
    const entry = resolve(path).entry as Entry;
    checkRemovable(entry, path, kind);
    checkWritable();
    const shared = isShared(entry);
    markInUse(true);
    forgetPaths();
    hold(entry);
    remove(entry);
    if (shared) entry.clusters = 0;
    settle();
  }

  /** The new name is stored before the old one is removed, so a power cut leaves one of them, or both. */
  rename(from: string, to: string): void {
    checkPath(to);
    if (enter(this, from)) runJobs();
    settle();
    // Linux reports a fault in either path's directories before a missing source.
    const source = resolve(from, true).entry;
    const place = resolve(to, true, source);
    const target = place.entry;
    if (!source) refuse('ENOENT', from);
    if (!source.parent || target === fat.root) refuse('EBUSY', from);
    if (target ? target.id === source.id : place.isRespelling && place.name === source.name) return;
    for (let above: Entry | undefined = place.directory; above; above = above.parent) {
      if (above.id === source.id) refuse('EINVAL', from);
    }
    let shared = false;
    if (target) {
      checkRemovable(target, to, source.attributes);
      checkWritable();
      shared = isShared(target);
      markInUse(true);
    } else {
      checkPlace(place, DIRECTORY);
      makeRoom(place);
    }
    forgetPaths();
    commit(source);

    const old = Object.assign({}, source);
    const marked = new Uint16Array(source.record);
    marked[ACCESSED_DATE] = LEAVING_DATE;
    let bytes = load(Math.floor(source.id / SLOTS_PER_BLOCK), true);
    putRecord(bytes, source.id, marked);
    // If a read fails from here on, the entry may be left with two names, as after a power cut.
    const halfMoved = fat.halfMoved;
    fat.halfMoved = undefined;
    fat.suspect++;
    if (target) {
      bytes = load(Math.floor(target.id / SLOTS_PER_BLOCK), true);
      const name = new Uint8Array(target.record.buffer);
      const record = new Uint8Array(source.record.buffer);
      record.set(name.subarray(0, 11));
      record[AT_CASE] = name[AT_CASE];
      putRecord(bytes, target.id, source.record);
      source.name = target.name;
      source.parent = place.directory;
      source.firstSlot = target.firstSlot;
      source.slot = target.slot;
      source.id = target.id;
      target.id = 0;
      if (shared) target.clusters = 0;
      hold(target);
    } else insert(place, source);
    if (source.attributes & DIRECTORY && (old.parent as Entry).id !== place.directory.id) {
      linkParent(source, place.directory);
    }
    remove(old);
    fat.suspect--;
    fat.halfMoved = halfMoved;
    settle();
  }

  stat(path: string): Stats {
    if (enter(this, path)) runJobs();
    const place = resolve(path);
    return new EntryStats(place.entry as Entry);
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
    for (const entry of fat.entries) commit(entry);
    settle();
  }

  close(): void {
    makeCurrent(this.state);
    runJobs();
    fat.closed = true;
    for (const entry of fat.entries) entry.handles = 0;
    settle();
    // A mark that someone else left says that the volume needs a check, which only a check can change.
    if (!fat.suspect) markInUse(false);
    flush(0);
  }
}
