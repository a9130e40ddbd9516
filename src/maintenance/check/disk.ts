import { BLOCK_SIZE, type BlockDevice } from '../../block/device.ts';
import { Disk } from '../../block/disk.ts';
import type { Region } from '../../block/mbr.ts';
import { removableViews } from '../../block/removable.ts';
import { hasCode } from '../../io/errors.ts';
import type { Awaitable, Operation } from '../../io/operation.ts';

/** 16 MiB: both FATs of a 32 GB card, and its directories. */
const MAX_REMEMBERED = 32_768;

export type OnOverwrite = (block: number, data: Uint8Array) => Awaitable<void>;

function blockAt(bytes: Uint8Array, index: number): Uint8Array {
  return bytes.subarray(index * BLOCK_SIZE, (index + 1) * BLOCK_SIZE);
}

/** The runs of consecutive indexes below `count` that pass `test`. */
function runsOf(count: number, test: (index: number) => boolean): [from: number, to: number][] {
  const runs: [number, number][] = [];
  for (let index = 0; index < count; index++) {
    if (!test(index)) continue;
    const last = runs.at(-1);
    if (last?.[1] === index) last[1]++;
    else runs.push([index, index + 1]);
  }
  return runs;
}

/**
 * The volume as a check sees it, through all its passes. Metadata is read from the card once, an unreadable
 * block reads as zeros, and the old content of a block is handed over before it is changed.
 */
export class CheckDisk extends Disk {
  readonly start: number;
  /** Each unreadable block, and what is read in its place. */
  readonly unreadable = new Map<number, Uint8Array>();
  /** How often such a substitute has been handed out. */
  substitutions = 0;
  /** Metadata to read in place of what is stored, so that a repair can be tried without writing it. */
  assumed = new Map<number, Uint8Array>();
  readonly #rewritten = new Set<number>();
  readonly #remembered = new Map<number, Uint8Array>();
  readonly #handedOver = new Set<number>();
  readonly #onOverwrite: OnOverwrite | undefined;
  #lastReadable: number | undefined;

  constructor(device: BlockDevice, { start, blockCount }: Region, onOverwrite?: OnOverwrite) {
    // A card that has been out may have changed, and its view fails every call from then on.
    super(removableViews.get(device)?.() ?? device, start, blockCount);
    this.start = start;
    this.#onOverwrite = onOverwrite;
  }

  /** Whether nobody knows what a block holds: it is unreadable, and this repair has not written it. */
  isUnknown(block: number): boolean {
    return this.unreadable.has(block) && !this.#rewritten.has(block);
  }

  override *loadMetadata(block: number, into: Uint8Array): Operation {
    const count = into.length / BLOCK_SIZE;
    const remembered = this.#remembered;
    for (const [from, to] of runsOf(count, (index) => !remembered.has(block + index))) {
      const part = into.subarray(from * BLOCK_SIZE, to * BLOCK_SIZE);
      yield* this.load(block + from, part);
      const kept = remembered.size < MAX_REMEMBERED ? new Uint8Array(part) : undefined;
      for (let at = block + from; kept && at < block + to; at++) {
        if (!this.unreadable.has(at)) remembered.set(at, blockAt(kept, at - block - from));
      }
    }
    for (let index = 0; index < count; index++) {
      const known = this.assumed.get(block + index) ?? remembered.get(block + index);
      if (known) into.set(known, index * BLOCK_SIZE);
    }
  }

  protected override transfer(direction: 'read' | 'write', block: number, bytes: Uint8Array): Operation {
    return direction === 'read' ? this.#read(block, bytes) : this.#write(block, bytes);
  }

  /** Returns the error of a read that the card failed. Any other ends the check. */
  *#tryRead(block: number, into: Uint8Array): Operation<unknown> {
    try {
      yield* super.transfer('read', block, into);
    } catch (error) {
      if (hasCode(error, 'EIO')) return error;
      throw error;
    }
    this.#lastReadable = block;
    return undefined;
  }

  *#read(block: number, into: Uint8Array): Operation {
    const count = into.length / BLOCK_SIZE;
    const { unreadable } = this;
    const isKnownBad =
      unreadable.size > 0 && runsOf(count, (index) => unreadable.has(block + index)).length > 0;
    if (!isKnownBad && !(yield* this.#tryRead(block, into))) return;
    for (let index = 0; index < count; index++) {
      const bytes = blockAt(into, index);
      if (!unreadable.has(block + index)) yield* this.#readAlone(block + index, bytes);
      const substitute = unreadable.get(block + index);
      if (!substitute) continue;
      bytes.set(substitute);
      this.substitutions++;
    }
  }

  *#readAlone(block: number, into: Uint8Array): Operation {
    const error = yield* this.#tryRead(block, into);
    if (!error) return;
    // A card that fails every read has a bad contact or no power, which says nothing of this block.
    const other = this.#lastReadable === undefined || this.#lastReadable === block;
    if (yield* this.#tryRead(other ? this.blockCount - 1 : (this.#lastReadable as number), into)) throw error;
    if (yield* this.#tryRead(block, into)) this.unreadable.set(block, new Uint8Array(BLOCK_SIZE));
  }

  *#write(block: number, data: Uint8Array): Operation {
    const count = data.length / BLOCK_SIZE;
    if (this.#onOverwrite) yield* this.#handOver(block, count, this.#onOverwrite);
    // The next pass reads them from the card, and so sees if the card has dropped the write.
    for (let index = 0; index < count; index++) this.#remembered.delete(block + index);
    yield* super.transfer('write', block, data);
    for (let index = 0; index < count; index++) {
      const substitute = this.unreadable.get(block + index);
      if (!substitute) continue;
      // Writing a block often makes it readable, since the card puts it somewhere else.
      if (!(yield* this.#tryRead(block + index, substitute))) this.unreadable.delete(block + index);
      substitute.set(blockAt(data, index));
      this.#rewritten.add(block + index);
    }
  }

  *#handOver(block: number, count: number, onOverwrite: OnOverwrite): Operation {
    for (const [start, end] of runsOf(count, (index) => !this.#handedOver.has(block + index))) {
      const first = block + start;
      const old = new Uint8Array((end - start) * BLOCK_SIZE);
      yield* this.#read(first, old);
      for (const [from, to] of runsOf(end - start, (index) => !this.unreadable.has(first + index))) {
        yield onOverwrite(this.start + first + from, old.slice(from * BLOCK_SIZE, to * BLOCK_SIZE));
      }
      for (let at = first; at < block + end; at++) this.#handedOver.add(at);
    }
  }
}
