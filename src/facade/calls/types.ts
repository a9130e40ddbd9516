import type { Facade, Returned } from './runner.ts';

/** A path from the volume's root. Either slash separates names. */
export type PathLike = string | Uint8Array | URL;

/** A Date, or seconds since 1970. */
export type TimeLike = Date | number | string;

/** What `writeFile` and `appendFile` take. The async facade also takes streams and other async iterables. */
export type FileData<F extends Facade> =
  | string
  | ArrayBufferView
  | Iterable<string | ArrayBufferView>
  | (F extends 'async' ? AsyncIterable<string | ArrayBufferView> : never);

export interface ReadFileOptions {
  encoding?: BufferEncoding | null | undefined;
  /** Default 'r'. */
  flag?: string | number | undefined;
  signal?: AbortSignal | undefined;
}

export interface WriteFileOptions {
  /** For strings. Default 'utf8'. */
  encoding?: BufferEncoding | null | undefined;
  /** Default 'w' for `writeFile` and 'a' for `appendFile`. */
  flag?: string | number | undefined;
  /** Ignored: FAT has no permissions. */
  mode?: string | number | undefined;
  /** Syncs an open file afterwards. A call with a path always does. */
  flush?: boolean | undefined;
  signal?: AbortSignal | undefined;
}

export interface ReaddirOptions {
  encoding?: BufferEncoding | 'buffer' | null | undefined;
  withFileTypes?: boolean | undefined;
  recursive?: boolean | undefined;
}

export interface OpendirOptions {
  encoding?: BufferEncoding | null | undefined;
  /** Entries read at a time. Default 32. */
  bufferSize?: number | undefined;
  recursive?: boolean | undefined;
}

export interface MkdirOptions {
  recursive?: boolean | undefined;
  /** Ignored: FAT has no permissions. */
  mode?: string | number | undefined;
}

export interface RmOptions {
  recursive?: boolean | undefined;
  /** Makes a missing path no error. */
  force?: boolean | undefined;
  /** Stops the removal of a tree part of the way. Node has no such option. */
  signal?: AbortSignal | undefined;
}

export interface StatOptions {
  bigint?: boolean | undefined;
}

/** How a name that a call returns is encoded. */
export type NameEncoding<E = BufferEncoding | null | undefined> = E | { encoding?: E };

export interface CopyOptions<F extends Facade = 'async'> {
  recursive?: boolean | undefined;
  /** With false, files that exist are left alone. Default true. */
  force?: boolean | undefined;
  /** With `force: false`, makes a file that exists an error. */
  errorOnExist?: boolean | undefined;
  preserveTimestamps?: boolean | undefined;
  /** Says whether to copy a file, or a directory and all in it. */
  filter?: ((src: string, dest: string) => boolean | Returned<F, boolean>) | undefined;
  /** As for `copyFile`. */
  mode?: number | undefined;
  /** Ignored: FAT has no links. */
  dereference?: boolean | undefined;
  /** Ignored: FAT has no links. */
  verbatimSymlinks?: boolean | undefined;
}

/** Which bytes of a buffer to move, and where in the file. */
export interface TransferOptions {
  offset?: number | null | undefined;
  length?: number | null | undefined;
  /** With null or -1, the file's own position is used, and moves on. */
  position?: number | bigint | null | undefined;
}

export interface ReadResult<T> {
  bytesRead: number;
  buffer: T;
}

export interface WriteResult<T> {
  bytesWritten: number;
  buffer: T;
}

/** The DOS attributes of a file or directory. */
export interface Attributes {
  readOnly: boolean;
  hidden: boolean;
  system: boolean;
  archive: boolean;
}
