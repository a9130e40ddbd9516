// The first FAT can lack links that the second has: its block was half written, the card lost a write, or another
// system stored the second FAT first. The next change to that block would overwrite the only good copy.
import { BLOCK_SIZE } from '../block/device.ts';
import { readUint } from '../io/bytes.ts';
import type { Operation } from '../io/operation.ts';
import type { AllocationTable } from '../layout/table.ts';

const LINKS_PER_PAUSE = 256;

export class SecondFat {
  readonly #table: AllocationTable;
  /** By the block of the first FAT, and as they were before any link was taken from them. */
  readonly #blocks = new Map<number, Uint8Array>();

  constructor(table: AllocationTable) {
    this.#table = table;
  }

  /**
   * Completes a chain that stops at `last`, if the second FAT has the rest and those clusters are nobody else's.
   * A file's rest must be the `missing` clusters exactly. A directory has no size to go by.
   */
  *restoreLinks(last: number, missing: number | undefined): Operation<boolean> {
    const table = this.#table;
    const stored = yield* table.follow(last);
    if (stored && !(missing && stored > table.badMark)) return false;
    if (table.cache.disk.mirror.copiesOf(table.start).length === 0) return false;
    const links = new Map<number, number>();
    for (let cluster = last; cluster <= table.badMark; ) {
      if (!table.contains(cluster) || links.has(cluster)) return false;
      if (links.size % LINKS_PER_PAUSE === 0) yield;
      const link = yield* this.#link(cluster);
      if (cluster !== last && ![0, link].includes(yield* table.link(cluster))) return false;
      links.set(cluster, link);
      cluster = link;
    }
    if (missing !== undefined && links.size !== missing + 1) return false;
    for (const [cluster, link] of links) yield* table.setLink(cluster, link);
    return true;
  }

  *#link(cluster: number): Operation<number> {
    const table = this.#table;
    const block = table.blockOf(cluster);
    const bit = (cluster * table.bits) % (8 * BLOCK_SIZE);
    let bytes = yield* this.#read(block);
    if (!table.inOneBlock(cluster, cluster)) bytes = Buffer.concat([bytes, yield* this.#read(block + 1)]);
    return (readUint(bytes, bit >> 3, Math.ceil(table.bits / 8)) >>> (bit & 7)) & table.endMark;
  }

  *#read(block: number): Operation<Uint8Array> {
    const { disk } = this.#table.cache;
    const known = this.#blocks.get(block);
    if (known) return known;
    const bytes = new Uint8Array(BLOCK_SIZE);
    yield* disk.load(disk.mirror.copiesOf(block)[0], bytes);
    this.#blocks.set(block, bytes);
    return bytes;
  }
}
