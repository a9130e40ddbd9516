import { corrupt, hasCode, withCode } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { BLOCK_SIZE, type BlockDevice } from './device.ts';
import { MediaWatch } from './media-watch.ts';
import { removableViews } from './removable.ts';

/** One volume's blocks, numbered from its start. No access leaves them. */
export class Disk {
  readonly blockCount: number;
  /** Present for a card, which can be pulled. */
  readonly media: MediaWatch | undefined;
  /** A write to the `blocks` blocks from `start` is repeated in the `copies` runs after them: the other FATs. */
  mirror = { start: 0, blocks: 0, copies: 0 };
  /** True while writes may still sit in the device's own buffer. */
  unsynced = false;
  readonly #device: BlockDevice;
  readonly #start: number;
  #syncFailure: unknown;

  constructor(device: BlockDevice, start: number, blockCount: number) {
    const card = removableViews.get(device)?.();
    this.#device = card ?? device;
    this.#start = start;
    this.blockCount = Math.min(blockCount, this.#device.blockCount - start);
    this.media = card && new MediaWatch(card, start);
  }

  /** A card has stored a write by the time that it returns. */
  get needsSync(): boolean {
    return !this.media && this.#device.sync !== undefined;
  }

  load(block: number, into: Uint8Array): Operation {
    return this.transfer('read', block, into);
  }

  store(block: number, data: Uint8Array): Operation {
    this.media?.fingerprints.forget(block, data);
    return this.transfer('write', block, data);
  }

  /** Metadata is what shows whether a card was changed while it was out, so it leaves a fingerprint. */
  *loadMetadata(block: number, into: Uint8Array): Operation {
    if (this.media) yield* this.media.rememberPartitionTable();
    yield* this.load(block, into);
    this.media?.fingerprints.record(block, into);
  }

  *storeMetadata(block: number, data: Uint8Array): Operation {
    // Each write stays on one side of the mirrored range.
    const { start, blocks } = this.mirror;
    const edge = block < start ? start : start + blocks;
    const beforeEdge = (edge - block) * BLOCK_SIZE;
    if (beforeEdge > 0 && beforeEdge < data.length) {
      yield* this.storeMetadata(block, data.subarray(0, beforeEdge));
      return yield* this.storeMetadata(edge, data.subarray(beforeEdge));
    }
    this.media?.fingerprints.allow(block, data);
    yield* this.transfer('write', block, data);
    this.media?.fingerprints.record(block, data);
    const copies = block >= start && block < edge ? this.mirror.copies : 0;
    for (let copy = 1; copy <= copies; copy++) yield* this.transfer('write', block + copy * blocks, data);
  }

  /** A device that failed to sync may have dropped writes that are no longer cached, so that failure is final. */
  *sync(): Operation {
    if (this.#syncFailure) throw this.#syncFailure;
    try {
      yield this.#device.sync?.();
    } catch (error) {
      this.#syncFailure = withCode(error);
      throw this.#syncFailure;
    }
    this.unsynced = false;
  }

  /** Tries once more if the card was out and has come back unchanged. */
  protected *transfer(direction: 'read' | 'write', block: number, bytes: Uint8Array): Operation {
    if (block + bytes.length / BLOCK_SIZE > this.blockCount) throw corrupt(`block ${block} is past its end`);
    if (direction === 'write') this.unsynced = this.needsSync;
    const { media } = this;
    for (let retried = false; ; retried = true) {
      if (media?.missing) yield* media.confirm();
      try {
        yield this.#device[direction](this.#start + block, bytes);
        return;
      } catch (error) {
        if (media && (hasCode(error, 'ENOMEDIUM') || hasCode(error, 'ESTALE'))) media.missing = true;
        if (retried || !media?.missing) throw withCode(error);
      }
    }
  }
}
