import { sdError } from '../../io/errors.ts';
import { toInteger } from '../calls/arguments.ts';
import { callError } from '../calls/errors.ts';
import type { Facade } from '../calls/runner.ts';
import type { FileBase } from '../file/file-base.ts';

export type AnyFile = FileBase<Facade>;

// Far above the host's, and shared by all volumes, so that a descriptor given to the wrong fs is EBADF.
const FIRST = 2 ** 30;
const LAST = 2 ** 31 - 1;
let next = FIRST;

/** The numbers that stand for one volume's open files. */
export class Descriptors {
  readonly #files = new Map<number, AnyFile>();
  readonly #dropped = new FinalizationRegistry<number>((fd) => this.#files.delete(fd));

  /** With an `owner`, the file is left to its finalizer once the owner has been collected. */
  add(file: AnyFile, owner?: object): number {
    let fd: number;
    do {
      fd = next;
      next = fd === LAST ? FIRST : fd + 1;
    } while (this.#files.has(fd));
    this.#files.set(fd, file);
    if (owner) this.#dropped.register(owner, fd);
    return fd;
  }

  get(fd: unknown, syscall: string): AnyFile {
    const file = this.#files.get(toInteger('fd', fd, 0, LAST));
    if (file) return file;
    throw callError(sdError('EBADF', 'bad file descriptor'), syscall);
  }

  delete(fd: number): void {
    this.#files.delete(fd);
  }
}
