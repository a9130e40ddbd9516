import { sdError } from '../../io/errors.ts';
import { asPromise, type Callback, callBack } from '../calls/callbacks.ts';
import type { Facade } from '../calls/runner.ts';
import type { DirBase } from '../directory/dir-base.ts';
import type { Dirent } from '../directory/dirent.ts';

export function checkBlocking(facade: Facade, name: string): void {
  if (facade === 'blocking') return;
  const advice = "use the callback or promise form, or mount with 'sdcard-fs/blocking' or a port's Sync call";
  throw sdError('ENOTSUP', `${name} cannot wait for an async volume`, advice);
}

/** Node's `Dir`, which has each call in three forms. */
export class Dir {
  readonly #dir: DirBase<Facade>;
  readonly #facade: Facade;

  constructor(dir: DirBase<Facade>, facade: Facade) {
    this.#dir = dir;
    this.#facade = facade;
  }

  get path(): string {
    return this.#dir.path;
  }

  read(done?: Callback): Promise<Dirent | null> | undefined {
    const read = () => this.#dir.read();
    return done ? void callBack(read, done) : asPromise(read);
  }

  close(done?: Callback): Promise<void> | undefined {
    const close = () => this.#dir.close();
    return done ? void callBack(close, done) : asPromise(close);
  }

  readSync(): Dirent | null {
    checkBlocking(this.#facade, 'readSync');
    return this.#dir.read() as Dirent | null;
  }

  closeSync(): void {
    checkBlocking(this.#facade, 'closeSync');
    this.#dir.close();
  }

  async *entries(): AsyncIterableIterator<Dirent> {
    try {
      for (let entry = await this.read(); entry; entry = await this.read()) yield entry;
    } finally {
      await this.close();
    }
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Dirent> {
    return this.entries();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  [Symbol.dispose](): void {
    this.closeSync();
  }
}
