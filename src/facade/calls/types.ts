import type { Facade } from './runner.ts';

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
  encoding?: BufferEncoding | null;
  /** Default 'r'. */
  flag?: string | number;
  signal?: AbortSignal;
}

export interface WriteFileOptions {
  /** For strings. Default 'utf8'. */
  encoding?: BufferEncoding | null;
  /** Default 'w' for `writeFile` and 'a' for `appendFile`. */
  flag?: string | number;
  /** Ignored: FAT has no permissions. */
  mode?: string | number;
  /** Syncs an open file afterwards. A call with a path always does. */
  flush?: boolean;
  signal?: AbortSignal;
}

export interface ReaddirOptions {
  encoding?: BufferEncoding | 'buffer' | null;
  withFileTypes?: boolean;
  recursive?: boolean;
}

export interface OpendirOptions {
  encoding?: BufferEncoding | null;
  /** Entries read at a time. Default 32. */
  bufferSize?: number;
  recursive?: boolean;
}

export interface MkdirOptions {
  recursive?: boolean;
  /** Ignored: FAT has no permissions. */
  mode?: string | number;
}

export interface RmOptions {
  recursive?: boolean;
  /** Makes a missing path no error. */
  force?: boolean;
}

export interface StatOptions {
  bigint?: boolean;
}

/** Which bytes of a buffer to move, and where in the file. */
export interface TransferOptions {
  offset?: number | null;
  length?: number | null;
  /** With null or -1, the file's own position is used, and moves on. */
  position?: number | bigint | null;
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
