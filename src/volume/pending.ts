import type { Operation } from '../io/operation.ts';
import type { Entry } from '../layout/entry.ts';
import type { Layout } from '../layout/layout.ts';

/** The changes to directories that a call has decided on. Each stays here until it is on the card. */
export class PendingSteps {
  /** An entry as it was before a call that failed. The card may hold it as that call left it. */
  restore: Entry | undefined;
  /**
   * The last step of an unlink or a move: the name to remove, once all earlier changes are stored. A directory
   * that has moved must first record its new parent.
   */
  removal: { entry: Entry; movedDirectory?: Entry } | undefined;
  /** Names to remove together. They depend on no earlier change, and none of them is inside another. */
  batch: Entry[] = [];

  get any(): boolean {
    return this.restore !== undefined || this.removal !== undefined || this.batch.length > 0;
  }

  get entries(): Entry[] {
    const singles = [this.removal?.entry, this.removal?.movedDirectory, this.restore];
    return [...this.batch, ...singles.filter((entry) => entry !== undefined)];
  }

  *store(layout: Layout): Operation {
    const { cache } = layout;
    if (this.restore) {
      yield* layout.update(this.restore);
      yield* cache.flush();
      this.restore = undefined;
    }
    if (this.removal) {
      const { entry, movedDirectory } = this.removal;
      yield* cache.flush();
      if (movedDirectory) yield* layout.linkParent(movedDirectory);
      yield* cache.flush();
      yield* layout.remove(entry);
      yield* cache.flush();
      this.removal = undefined;
    }
    if (this.batch.length > 0) {
      yield* layout.remove(...this.batch);
      yield* cache.flush();
      this.batch = [];
    }
  }
}
