// The module `sdcard-fs` on an Espruino board. Strings are bytes there: names and text are UTF-8.

export interface Pin {
  write(level: boolean | number): void;
  mode(mode: 'output'): void;
}

/** The options of `SPI.setup`. */
export interface SpiSetup {
  sck?: Pin;
  miso?: Pin;
  mosi?: Pin;
  baud?: number;
  mode?: number;
  order?: 'msb' | 'lsb';
  bits?: number;
}

/** A bus such as `SPI1`. The arguments are left open, as each set of types for Espruino has its own. */
export interface Spi {
  setup(options: SpiSetup): void;
  send(...data: never[]): unknown;
  write(...data: never[]): void;
}

/** Computes CRC-16/XMODEM. */
export type Crc16 = (bytes: Uint8Array) => number;

export interface ConnectOptions {
  sck?: Pin;
  miso?: Pin;
  mosi?: Pin;
  /** The clock after start-up. The default is 4 MHz. */
  maxHz?: number;
  /** Whether data is checked, or the function to check it with. The default is false. */
  crc?: boolean | Crc16;
  /** The settings to leave the bus in, for another device. */
  restore?: SpiSetup;
}

export interface SdError extends Error {
  /** One of Node's codes, such as `ENOENT`. */
  code: string;
  path?: string;
}

export type Callback<Result = undefined> = (error: SdError | null, result?: Result) => void;

export interface Stats {
  size: number;
  dir: boolean;
  /** The DOS attribute bits. */
  attributes: number;
  mtimeMs: number;
  isFile(): boolean;
  isDirectory(): boolean;
}

/** `bsize` is the bytes in a cluster, and the others count clusters. */
export interface Space {
  bsize: number;
  blocks: number;
  bfree: number;
  bavail: number;
}

export interface ReadResult {
  bytesRead: number;
  buffer: Uint8Array;
}

export interface WriteResult<Data = Uint8Array | string> {
  bytesWritten: number;
  buffer: Data;
}

export interface PipeOptions {
  chunkSize?: number;
  /** Whether both ends are closed afterwards. The default is true. */
  end?: boolean;
  complete?: () => void;
}

/** A byte offset in a file, or null for the file's own position, which then moves on. */
export type Position = number | null;

export interface File {
  read(buffer: Uint8Array, offset?: number, length?: number, position?: Position): ReadResult;
  /** The next `count` bytes at most, or undefined at the end of the file. */
  read(count: number): string | undefined;
  write(text: string, position?: Position): WriteResult<string>;
  write(buffer: Uint8Array, offset?: number, length?: number, position?: Position): WriteResult<Uint8Array>;
  /** With a callback, a write returns at once. Leave the buffer unchanged until the callback runs. */
  write(data: Uint8Array | string, callback: Callback<WriteResult>): void;
  write(data: Uint8Array | string, positionOrOffset: Position, callback: Callback<WriteResult>): void;
  write(buffer: Uint8Array, offset: number, length: number, callback: Callback<WriteResult>): void;
  write(
    buffer: Uint8Array,
    offset: number,
    length: number,
    position: Position,
    callback: Callback<WriteResult>,
  ): void;
  /** Reads from the file's own position to its end. */
  readFile(): Uint8Array;
  readFile(encoding: 'utf8'): string;
  pipe(destination: { write(text: string): unknown }, options?: PipeOptions): void;
  stat(): Stats;
  truncate(size?: number): void;
  /** Sets clusters aside so that the file can grow to `size` bytes. Those still unused are freed on close. */
  preallocate(size: number): void;
  /** Stores all that was written. With a callback, it returns at once. */
  sync(callback?: Callback): void;
  close(): void;
}

export interface Volume {
  readonly type: 'fat12' | 'fat16' | 'fat32';
  /** The volume was not closed when it was last written. */
  readonly unclean: boolean;
  /** `flags` is one of Node's strings. The default is `'r'`. */
  open(path: string, flags?: string): File;
  readFile(path: string): Uint8Array;
  readFile(path: string, encoding: 'utf8'): string;
  /** Leaves the old content or the new, whole, whatever happens. */
  writeFile(path: string, data: Uint8Array | string, encoding?: 'utf8'): void;
  appendFile(path: string, data: Uint8Array | string, encoding?: 'utf8'): void;
  readdir(path: string, encoding?: 'utf8'): string[];
  mkdir(path: string): void;
  rmdir(path: string): void;
  unlink(path: string): void;
  rename(from: string, to: string): void;
  stat(path: string): Stats;
  statfs(): Space;
  /** Syncs every open file. */
  sync(): void;
  /** Closes the open files too. If it fails, calling it again tries again. */
  close(): void;
}

/** Starts the card on `spi`, and mounts its first FAT volume. */
export function connect(spi: Spi, csPin: Pin, options?: ConnectOptions): Volume;
