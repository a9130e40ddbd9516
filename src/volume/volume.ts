import { BLOCK_SIZE } from '../block/device.ts';
import { hasCode, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { ARCHIVE, isDirectory, READ_ONLY } from '../layout/entry.ts';
import type { LabelStore, VolumeType } from '../layout/layout.ts';
import { readToEnd, writeContent } from './content.ts';
import { copyContent } from './copy.ts';
import { checkPlace, create, createUnnamed, linkUnnamed, makeDirectory } from './create.ts';
import { describe, type EntryInfo } from './describe.ts';
import { File } from './file.ts';
import { APPEND, CREATE, READ, WRITE } from './flags.ts';
import type { LiveEntry } from './live-entries.ts';
import { setAttributeBits, setTimes } from './metadata.ts';
import { moveEntry } from './move.ts';
import { appendFile, openFile, truncateFile } from './open.ts';
import { pathError } from './path-error.ts';
import { lookUp, resolve, resolveNew } from './paths.ts';
import { removeEntry, removeTree } from './remove.ts';
import type { VolumeState } from './state.ts';
import { type Listed, listTree, makeTree, readBatch } from './tree.ts';

/** Sizes as `statfs` gives them: `bsize` bytes a cluster, and counts of clusters. */
export interface Space {
  bsize: number;
  blocks: number;
  bfree: number;
  bavail: number;
}

/** The calls that take a path. They run one at a time. A `mode` is made of the bits in `flags.ts`. */
export class Volume {
  readonly state: VolumeState;
  readonly type: VolumeType;
  /** The volume was not closed when it was last written, and has not been checked since. */
  readonly unclean: boolean;
  label: string;
  readonly #labels: LabelStore;

  constructor(state: VolumeState, labels: LabelStore, label: string) {
    this.state = state;
    this.type = state.layout.type;
    this.unclean = state.layout.unclean;
    this.label = label;
    this.#labels = labels;
  }

  get readOnly(): boolean {
    return this.state.readOnlyBecause !== undefined;
  }

  open(path: string, mode = READ): Operation<File> {
    return openFile(this.state, path, mode);
  }

  *readFile(path: string): Operation<Uint8Array> {
    const entry = yield* this.#find(path);
    if (isDirectory(entry)) throw pathError('EISDIR', path);
    return yield* readToEnd(this.state.layout, entry, 0);
  }

  /** Leaves the old content or the new, whole, whatever happens. With `exclusive`, the file must be new. */
  *writeFile(path: string, data: Uint8Array, exclusive = false): Operation {
    const { state } = this;
    yield* state.enter(true);
    const place = yield* resolveNew(state, path, exclusive);
    yield* create(state, place, ARCHIVE, (unnamed) => writeContent(state.layout, unnamed, 0, data));
  }

  /** `writeFile` in parts: write to the result, then `link` it. Closing it instead discards it. */
  *openUnnamed(path: string, exclusive: boolean): Operation<File> {
    const { state } = this;
    yield* state.enter(true);
    yield* checkPlace(state, yield* resolveNew(state, path, exclusive), ARCHIVE);
    return new File(state, yield* createUnnamed(state, ARCHIVE), path, WRITE);
  }

  /** Closes the file, whether it succeeds or not. */
  *link(file: File, exclusive: boolean): Operation {
    const { state } = this;
    yield* file.enter(0);
    try {
      yield* state.enter(true);
      const place = yield* resolveNew(state, file.path, exclusive);
      yield* checkPlace(state, place, ARCHIVE);
      yield* linkUnnamed(state, place, file.entry);
    } finally {
      file.detach();
    }
  }

  appendFile(path: string, data: Uint8Array, mode = WRITE | CREATE | APPEND): Operation {
    return appendFile(this.state, path, data, mode);
  }

  truncate(path: string, size: number): Operation {
    return truncateFile(this.state, path, size);
  }

  *copyFile(from: string, to: string, exclusive: boolean): Operation {
    const { state } = this;
    const source = yield* this.#find(from, true);
    const place = yield* resolveNew(state, to, exclusive);
    if (isDirectory(source)) throw pathError('EISDIR', from);
    if (place.entry?.id === source.id) return;
    yield* create(state, place, ARCHIVE, (unnamed) => copyContent(state.layout, source, unnamed));
  }

  *list(path: string, recursive = false): Operation<Listed[]> {
    return yield* listTree(this.state, yield* this.#findDirectory(path), recursive);
  }

  /** Opens a directory for `readBatch`. Until the result is closed, the directory cannot be removed. */
  *opendir(path: string): Operation<File> {
    return new File(this.state, yield* this.#findDirectory(path), path, READ);
  }

  readBatch(directory: File, count: number): Operation<Listed[]> {
    return readBatch(directory, count);
  }

  mkdir(path: string): Operation {
    return makeDirectory(this.state, path);
  }

  mkdirAll(path: string): Operation<string | undefined> {
    return makeTree(this.state, path);
  }

  *rmdir(path: string): Operation {
    yield* removeEntry(this.state, yield* this.#find(path, true), path, true);
  }

  *unlink(path: string): Operation {
    yield* removeEntry(this.state, yield* this.#find(path, true), path, false);
  }

  *rm(path: string, recursive: boolean, force: boolean, checkpoint?: () => void): Operation {
    let entry: LiveEntry;
    try {
      entry = yield* this.#find(path, true);
    } catch (error) {
      if (force && hasCode(error, 'ENOENT')) return;
      throw error;
    }
    if (!isDirectory(entry)) return yield* removeEntry(this.state, entry, path, false);
    if (!recursive) throw sdError('ERR_FS_EISDIR', 'the path is a directory', 'pass { recursive: true }');
    if (!entry.directory) throw pathError('EBUSY', path);
    yield* removeTree(this.state, entry, path, checkpoint);
  }

  *rename(from: string, to: string): Operation {
    const { state } = this;
    yield* state.enter(true);
    // Linux reports a fault in either path's directories before a missing source.
    const source = (yield* resolve(state, from)).entry;
    const place = yield* resolve(state, to);
    if (!source) throw pathError('ENOENT', from);
    yield* moveEntry(state, source, from, place);
  }

  *stat(path: string): Operation<EntryInfo> {
    return describe(this.state, yield* this.#find(path));
  }

  *access(path: string, toWrite: boolean): Operation {
    const entry = yield* this.#find(path);
    if (!toWrite) return;
    this.state.checkWritable();
    // Windows sets this attribute on directories for reasons of its own.
    if (entry.attributes & READ_ONLY && !isDirectory(entry)) throw pathError('EACCES', path);
  }

  *utimes(path: string, atimeMs: number, mtimeMs: number): Operation {
    yield* setTimes(this.state, yield* this.#find(path, true), atimeMs, mtimeMs);
  }

  /** Sets and clears DOS attribute bits. */
  *setAttributes(path: string, set: number, clear: number): Operation {
    yield* setAttributeBits(this.state, yield* this.#find(path, true), set, clear);
  }

  *setLabel(label: string): Operation {
    yield* this.state.enter(true);
    this.#labels.check(label);
    yield* this.state.beginChange();
    this.state.changes++;
    yield* this.#labels.write(label);
    yield* this.state.layout.cache.flush();
    this.label = yield* this.#labels.read();
  }

  *statfs(exact = false): Operation<Space> {
    const { layout } = this.state;
    yield* this.state.enter();
    const free = yield* layout.countFree(exact);
    return {
      bsize: layout.clusterBlocks * BLOCK_SIZE,
      blocks: layout.table.clusterCount,
      bfree: free,
      bavail: free,
    };
  }

  *sync(): Operation {
    yield* this.state.enter();
    yield* this.state.sync();
    this.state.dataLoss.report();
  }

  close(): Operation {
    return this.state.close();
  }

  *#find(path: string, toChange = false): Operation<LiveEntry> {
    yield* this.state.enter(toChange);
    return yield* lookUp(this.state, path);
  }

  *#findDirectory(path: string): Operation<LiveEntry> {
    const entry = yield* this.#find(path);
    if (!isDirectory(entry)) throw pathError('ENOTDIR', path);
    return entry;
  }
}
