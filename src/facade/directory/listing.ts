import { corrupt, sdError } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import type { File } from '../../volume/file.ts';
import { checkListedPath, type Listed } from '../../volume/tree.ts';
import { toBoolean, toInteger, toTextOptions } from '../calls/arguments.ts';
import type { Facade } from '../calls/runner.ts';
import { forgetHandle, type OpenHandle } from '../mount/finalizers.ts';
import type { Mount } from '../mount/mount.ts';
import { type Dirent, type NameEncoder, nameEncoder, toDirent } from './dirent.ts';

const DEFAULT_BATCH = 32;

/** A walk through a directory, or a tree of them, that holds one batch of entries at a time. */
export class Listing<F extends Facade = Facade> implements OpenHandle {
  readonly mount: Mount<F>;
  readonly path: string;
  readonly dirty = false;
  readonly #batchSize: number;
  readonly #recursive: boolean;
  readonly #encode: NameEncoder;
  /** The directory being read, and its path from the top. */
  #directory: File | undefined;
  #within = '';
  /** Last first. */
  #batch: Listed[] = [];
  readonly #waiting: string[] = [];
  readonly #visits = new Map<number, number>();
  #closed = false;

  constructor(mount: Mount<F>, path: string, options: unknown) {
    const { bufferSize = DEFAULT_BATCH, recursive, encoding } = toTextOptions(options);
    this.mount = mount;
    this.path = path;
    this.#batchSize = toInteger('bufferSize', bufferSize, 1, 0xffffffff);
    this.#recursive = toBoolean('recursive', recursive);
    this.#encode = nameEncoder(encoding);
  }

  get description(): string {
    return `the directory '${this.path}'`;
  }

  *open(): Operation {
    this.#directory = yield* this.mount.core.opendir(this.path);
  }

  *next(): Operation<Dirent | null> {
    if (this.#closed || this.mount.core.state.closed) throw sdError('EBADF', 'the directory is closed');
    while (this.#batch.length === 0) {
      if (this.#directory) {
        this.#batch = (yield* this.mount.core.readBatch(this.#directory, this.#batchSize)).reverse();
      }
      if (this.#batch.length === 0 && !(yield* this.#descend())) return null;
    }
    const listed = { ...(this.#batch.pop() as Listed), within: this.#within };
    if (this.#recursive && listed.dir) this.#waiting.push(`${this.#within}/${listed.name}`);
    return toDirent(this.path, listed, this.#encode) as Dirent;
  }

  *close(): Operation {
    this.#closed = true;
    forgetHandle(this);
    yield* this.#leave();
  }

  *#leave(): Operation {
    const directory = this.#directory;
    this.#directory = undefined;
    if (directory) yield* this.mount.closeFile(directory);
  }

  /** Moves on to the next subdirectory, if one is waiting. */
  *#descend(): Operation<boolean> {
    const within = this.#waiting.pop();
    if (within === undefined) return false;
    checkListedPath(within.slice(1));
    yield* this.#leave();
    this.#within = within;
    this.#directory = yield* this.mount.core.opendir(this.path + within);
    // A power cut can leave a moved directory under two names. More could multiply without end.
    const { first } = this.#directory.entry;
    const visits = (this.#visits.get(first) ?? 0) + 1;
    this.#visits.set(first, visits);
    if (visits <= 2) return true;
    yield* this.#leave();
    throw corrupt(`the directory ${within} has several names`);
  }
}
