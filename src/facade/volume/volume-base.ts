import type { BigIntStats, BigIntStatsFs, ReadStream, Stats, StatsFs, WriteStream } from 'node:fs';
import type { BlockDevice } from '../../block/device.ts';
import type { Operation } from '../../io/operation.ts';
import type { VolumeType } from '../../layout/layout.ts';
import type { CheckResult } from '../../maintenance/check/index.ts';
import type { File } from '../../volume/file.ts';
import type { Volume } from '../../volume/volume.ts';
import {
  toBoolean,
  toInteger,
  toLength,
  toMode,
  toOptions,
  toPath,
  toTextOptions,
  toTime,
  wrongType,
  wrongValue,
} from '../calls/arguments.ts';
import { toAttributeBits } from '../calls/attributes.ts';
import { withSyscall } from '../calls/errors.ts';
import type { Facade, Returned } from '../calls/runner.ts';
import type {
  Attributes,
  CopyOptions,
  FileData,
  MkdirOptions,
  NameEncoding,
  OpendirOptions,
  PathLike,
  ReaddirOptions,
  ReadFileOptions,
  RmOptions,
  StatOptions,
  TimeLike,
  WriteFileOptions,
} from '../calls/types.ts';
import { type Dirent, nameEncoder } from '../directory/dirent.ts';
import { Listing } from '../directory/listing.ts';
import { FileBase } from '../file/file-base.ts';
import { toOpenMode, wantsDirectory } from '../file/open-flags.ts';
import {
  type ReadStreamOptions,
  readStream,
  type StreamedFile,
  type WriteStreamOptions,
  writeStream,
} from '../file/streams.ts';
import { writeToPath } from '../file/write-file.ts';
import { watchVolume } from '../mount/finalizers.ts';
import { type Mount, mountsOfVolumes } from '../mount/mount.ts';
import { type CopyCalls, copyTree } from './copy-tree.ts';
import * as calls from './path-calls.ts';

/**
 * A facade's own classes of handle.
 * @internal
 */
export interface HandleClasses<F extends Facade, Handle, Directory> {
  FileHandle: new (mount: Mount<F>, volume: object, file: File) => Handle;
  Dir: new (listing: Listing<F>, volume: object) => Directory;
}

/** A mounted volume, the same in both facades. Its calls are those of `node:fs/promises`. */
export abstract class VolumeBase<F extends Facade, Handle, Directory, Device extends BlockDevice> {
  readonly #mount: Mount<F, Device>;
  readonly #classes: HandleClasses<F, Handle, Directory>;

  /** @internal */
  constructor(mount: Mount<F, Device>, classes: HandleClasses<F, Handle, Directory>) {
    this.#mount = mount;
    this.#classes = classes;
    watchVolume(this, mount);
    mountsOfVolumes.set(this, mount);
  }

  get #core(): Volume {
    return this.#mount.core;
  }

  get type(): VolumeType {
    return this.#core.type;
  }

  /** Empty if the volume has none. */
  get label(): string {
    return this.#core.label;
  }

  /** The volume was not closed when it was last written. It is safe to use, and `check` tidies it. */
  get unclean(): boolean {
    return this.#core.unclean;
  }

  /** What the `repair` option found and mended. Undefined if the volume needed no repair. */
  get repairs(): CheckResult | undefined {
    return this.#mount.repairs;
  }

  /** By request, or because the device is write-protected or shorter than its volume. */
  get readOnly(): boolean {
    return this.#core.readOnly;
  }

  /** What the volume is on. */
  get device(): Device {
    return this.#mount.device;
  }

  /** `flags` is one of Node's strings, or a sum of `fs.constants`. Default 'r'. `mode` is ignored. */
  open(path: PathLike, flags?: string | number, mode?: string | number): Returned<F, Handle>;
  open(path: PathLike, flags?: string | number): Returned<F, Handle> {
    return this.#call('open', path, (at) =>
      // Only a directory's path may end in a slash.
      this.#open(at && wantsDirectory(flags) ? `${at}/` : at, toOpenMode(flags ?? 'r')),
    );
  }

  /** Reads a directory in batches. */
  opendir(path: PathLike, options?: OpendirOptions): Returned<F, Directory> {
    return this.#call('opendir', path, (at) => this.#opendir(new Listing(this.#mount, at, options)));
  }

  readFile(
    path: PathLike | Handle,
    options?: (ReadFileOptions & { encoding?: null }) | null,
  ): Returned<F, Buffer>;
  readFile(
    path: PathLike | Handle,
    options: (ReadFileOptions & { encoding: BufferEncoding }) | BufferEncoding,
  ): Returned<F, string>;
  readFile(
    path: PathLike | Handle,
    options?: ReadFileOptions | BufferEncoding | null,
  ): Returned<F, Buffer | string>;
  readFile(path: unknown, options?: ReadFileOptions | BufferEncoding | null): unknown {
    if (this.#isHandle(path)) return path.readFile(options);
    return this.#mount.run(() => calls.readFile(this.#core, toPath(path), options));
  }

  /** Leaves the old content or the new, whole, whatever happens. */
  writeFile(
    path: PathLike | Handle,
    data: FileData<F>,
    options?: WriteFileOptions | BufferEncoding | null,
  ): Returned<F, void> {
    if (this.#isHandle(path)) return path.writeFile(data, options);
    return writeToPath(this.#mount, this, [path, data, options], 'w');
  }

  appendFile(
    path: PathLike | Handle,
    data: FileData<F>,
    options?: WriteFileOptions | BufferEncoding | null,
  ): Returned<F, void> {
    if (this.#isHandle(path)) return path.appendFile(data, options);
    return writeToPath(this.#mount, this, [path, data, options], 'a');
  }

  createReadStream(path: PathLike, options?: ReadStreamOptions | BufferEncoding): ReadStream {
    return readStream(toPath(path), (flags) => this.open(path, flags) as StreamedFile, options);
  }

  /** The data is on the card once the stream emits 'close', which `pipeline` waits for. */
  createWriteStream(path: PathLike, options?: WriteStreamOptions | BufferEncoding): WriteStream {
    return writeStream(toPath(path), (flags) => this.open(path, flags) as StreamedFile, options);
  }

  /** Lists a directory in the order of its entries, which is not sorted. */
  readdir(
    path: PathLike,
    options?:
      | (ReaddirOptions & { encoding?: BufferEncoding | null; withFileTypes?: false })
      | BufferEncoding
      | null,
  ): Returned<F, string[]>;
  readdir(
    path: PathLike,
    options: (ReaddirOptions & { encoding: 'buffer'; withFileTypes?: false }) | 'buffer',
  ): Returned<F, Buffer[]>;
  readdir(
    path: PathLike,
    options: ReaddirOptions & { encoding: 'buffer'; withFileTypes: true },
  ): Returned<F, Dirent<Buffer>[]>;
  readdir(path: PathLike, options: ReaddirOptions & { withFileTypes: true }): Returned<F, Dirent[]>;
  readdir(path: PathLike, options?: unknown): unknown {
    return this.#call('scandir', path, (at) => calls.readdir(this.#core, at, options));
  }

  /** With `recursive`, returns the path of the first directory that it made. */
  mkdir(path: PathLike, options?: MkdirOptions | string | number | null): Returned<F, string | undefined>;
  mkdir(path: PathLike, options?: unknown): unknown {
    return this.#call('mkdir', path, (at) => calls.mkdir(this.#core, at, options));
  }

  rm(path: PathLike, options?: RmOptions): Returned<F, void> {
    return this.#mount.run(() => calls.rm(this.#core, toPath(path), options));
  }

  rmdir(path: PathLike): Returned<F, void>;
  rmdir(path: PathLike, options?: unknown): Returned<F, void> {
    return this.#call('rmdir', path, (at) => {
      const { recursive } = toOptions(options);
      if (recursive) throw wrongValue('recursive', 'left out, since rm removes trees', recursive);
      return this.#core.rmdir(at);
    });
  }

  unlink(path: PathLike): Returned<F, void> {
    return this.#call('unlink', path, (at) => this.#core.unlink(at));
  }

  /** Replaces what is at `newPath`, unless that is open for writing. */
  rename(oldPath: PathLike, newPath: PathLike): Returned<F, void> {
    return this.#mount.run(() => {
      const from = toPath(oldPath, 'oldPath');
      const to = toPath(newPath, 'newPath');
      return withSyscall('rename', from, this.#core.rename(from, to), to);
    });
  }

  /** `mode` may be `fs.constants.COPYFILE_EXCL`. */
  copyFile(src: PathLike, dest: PathLike, mode?: number): Returned<F, void> {
    return this.#mount.run(() => calls.copyFile(this.#core, toPath(src, 'src'), toPath(dest, 'dest'), mode));
  }

  /** Copies a file or, with `recursive`, a tree. Other calls may run between its files. */
  cp(src: PathLike, dest: PathLike, options?: CopyOptions<F>): Returned<F, void> {
    return this.#mount.runInterleaved(this, () => copyTree(this as CopyCalls, src, dest, options));
  }

  /** Makes a directory whose path is `prefix` and six random characters, and returns that path. */
  mkdtemp(prefix: PathLike, options?: NameEncoding): Returned<F, string>;
  mkdtemp(prefix: PathLike, options: NameEncoding<'buffer'>): Returned<F, Buffer>;
  mkdtemp(prefix: PathLike, options?: unknown): unknown {
    const start = () =>
      calls.mkdtemp(this.#core, toPath(prefix, 'prefix'), nameEncoder(toTextOptions(options).encoding));
    return this.#mount.run(start);
  }

  /** The absolute path, with each name spelt as it is stored. */
  realpath(path: PathLike, options?: NameEncoding): Returned<F, string>;
  realpath(path: PathLike, options: NameEncoding<'buffer'>): Returned<F, Buffer>;
  realpath(path: PathLike, options?: unknown): unknown {
    return this.#call('realpath', path, (at) =>
      calls.realpath(this.#core, at, nameEncoder(toTextOptions(options).encoding)),
    );
  }

  /** With `throwIfNoEntry: false`, a missing path gives undefined. */
  stat(path: PathLike, options?: { bigint?: false; throwIfNoEntry?: true }): Returned<F, Stats>;
  stat(path: PathLike, options: { bigint: true; throwIfNoEntry?: true }): Returned<F, BigIntStats>;
  stat(path: PathLike, options: { bigint?: false; throwIfNoEntry: boolean }): Returned<F, Stats | undefined>;
  stat(
    path: PathLike,
    options: { bigint: true; throwIfNoEntry: boolean },
  ): Returned<F, BigIntStats | undefined>;
  stat(path: PathLike, options?: StatOptions): Returned<F, Stats | BigIntStats>;
  stat(path: PathLike, options?: unknown): unknown {
    return this.#call('stat', path, (at) => calls.stat(this.#core, at, options));
  }

  /** The same as `stat`, since FAT has no links. */
  lstat(path: PathLike, options?: { bigint?: false; throwIfNoEntry?: true }): Returned<F, Stats>;
  lstat(path: PathLike, options: { bigint: true; throwIfNoEntry?: true }): Returned<F, BigIntStats>;
  lstat(path: PathLike, options: { bigint?: false; throwIfNoEntry: boolean }): Returned<F, Stats | undefined>;
  lstat(
    path: PathLike,
    options: { bigint: true; throwIfNoEntry: boolean },
  ): Returned<F, BigIntStats | undefined>;
  lstat(path: PathLike, options?: StatOptions): Returned<F, Stats | BigIntStats>;
  lstat(path: PathLike, options?: unknown): unknown {
    return this.#call('lstat', path, (at) => calls.stat(this.#core, at, options));
  }

  /** Counts clusters of `bsize` bytes. `exact` counts FAT32's free ones, and does not believe the stored count. */
  statfs(path?: PathLike, options?: { bigint?: false; exact?: boolean }): Returned<F, StatsFs>;
  statfs(path: PathLike, options: { bigint: true; exact?: boolean }): Returned<F, BigIntStatsFs>;
  statfs(path?: PathLike, options?: StatOptions & { exact?: boolean }): Returned<F, StatsFs | BigIntStatsFs>;
  statfs(path: PathLike = '/', options?: unknown): unknown {
    return this.#call('statfs', path, (at) => {
      const { bigint, exact } = toOptions(options);
      return calls.statfs(this.#core, at, toBoolean('bigint', bigint), toBoolean('exact', exact));
    });
  }

  /** `mode` is a sum of `fs.constants.R_OK` and the like. */
  access(path: PathLike, mode?: number): Returned<F, void> {
    return this.#call('access', path, (at) =>
      calls.access(this.#core, at, toInteger('mode', mode ?? 0, 0, 7)),
    );
  }

  truncate(path: PathLike, len?: number): Returned<F, void> {
    return this.#call('open', path, (at) => this.#core.truncate(at, toLength(len)));
  }

  utimes(path: PathLike, atime: TimeLike, mtime: TimeLike): Returned<F, void> {
    const { now } = this.#core.state;
    return this.#call('utime', path, (at) =>
      this.#core.utimes(at, toTime('atime', atime, now), toTime('mtime', mtime, now)),
    );
  }

  /** Sets a file's read-only attribute unless `mode` lets the owner write. The other bits are ignored. */
  chmod(path: PathLike, mode: string | number): Returned<F, void> {
    return this.#call('chmod', path, (at) => calls.chmod(this.#core, at, toMode(mode)));
  }

  getAttributes(path: PathLike): Returned<F, Attributes> {
    return this.#call('getAttributes', path, (at) => calls.getAttributes(this.#core, at));
  }

  /** Changes the attributes that are given, and leaves the others. */
  setAttributes(path: PathLike, attributes: Partial<Attributes>): Returned<F, void> {
    return this.#call('setAttributes', path, (at) => {
      const { set, clear } = toAttributeBits(attributes);
      return this.#core.setAttributes(at, set, clear);
    });
  }

  /** Up to 11 characters, which FAT stores in upper case. An empty label removes it. */
  setLabel(label: string): Returned<F, void> {
    return this.#mount.run(() => {
      if (typeof label !== 'string') throw wrongType('label', 'a string', label);
      return this.#core.setLabel(label);
    });
  }

  /** Puts everything written to any open file on the card. */
  sync(): Returned<F, void> {
    return this.#mount.run(() => this.#core.sync());
  }

  /** Closes the open files, syncs, and marks the volume as cleanly closed. Later calls fail with EBADF. */
  close(): Returned<F, void> {
    return this.#mount.run(() => this.#mount.close());
  }

  #call<T>(syscall: string, path: PathLike, start: (path: string) => Operation<T>): Returned<F, T> {
    return this.#mount.run(() => {
      const at = toPath(path);
      return withSyscall(syscall, at, start(at));
    });
  }

  #isHandle(value: unknown): value is FileBase<F> {
    return value instanceof FileBase && value instanceof this.#classes.FileHandle;
  }

  *#open(path: string, mode: number): Operation<Handle> {
    const file = yield* this.#core.open(path, mode);
    return new this.#classes.FileHandle(this.#mount, this, file);
  }

  *#opendir(listing: Listing<F>): Operation<Directory> {
    yield* listing.open();
    return new this.#classes.Dir(listing, this);
  }
}
