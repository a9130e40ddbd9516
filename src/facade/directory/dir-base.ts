import { withSyscall } from '../calls/errors.ts';
import type { Facade, Returned } from '../calls/runner.ts';
import { watchHandle } from '../mount/finalizers.ts';
import type { Dirent } from './dirent.ts';
import type { Listing } from './listing.ts';

/** An open directory, the same in both facades. Its calls are those of Node's `Dir`. */
export abstract class DirBase<F extends Facade> {
  readonly #listing: Listing<F>;
  // biome-ignore lint/correctness/noUnusedPrivateClassMembers: it keeps the volume from being finalized.
  readonly #volume: object;

  /** @internal */
  constructor(listing: Listing<F>, volume: object) {
    this.#listing = listing;
    this.#volume = volume;
    watchHandle(this, listing);
  }

  /** The path that `opendir` was given. */
  get path(): string {
    return this.#listing.path;
  }

  /** The next entry, or null after the last. */
  read(): Returned<F, Dirent | null> {
    return this.#listing.mount.run(() => withSyscall('readdir', this.path, this.#listing.next()));
  }

  close(): Returned<F, void> {
    return this.#listing.mount.run(() => withSyscall('closedir', this.path, this.#listing.close()));
  }
}
