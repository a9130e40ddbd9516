import { BLOCK_SIZE } from '../../../block/device.ts';
import type { Disk } from '../../../block/disk.ts';
import type { Geometry } from '../../../fat/geometry.ts';
import type { Operation } from '../../../io/operation.ts';
import { FIRST_CLUSTER } from '../../../layout/table.ts';

const RUN_BLOCKS = 128;

/** The blocks of the FAT, counted from its start, in which its copies differ. */
export function* findDifferingBlocks(disk: Disk, geometry: Geometry): Operation<number[]> {
  const { fatStart, fatBlocks, mirrors, clusterCount, bits } = geometry;
  const usedBytes = Math.ceil(((clusterCount + FIRST_CLUSTER) * bits) / 8);
  const buffers = [0, 1].map(() => Buffer.allocUnsafe(Math.min(RUN_BLOCKS, fatBlocks) * BLOCK_SIZE));
  const differing = new Set<number>();
  for (let at = 0; mirrors > 0 && at * BLOCK_SIZE < usedBytes; at += RUN_BLOCKS) {
    const [first, other] = buffers.map((buffer) => buffer.subarray(0, (fatBlocks - at) * BLOCK_SIZE));
    const length = Math.min(first.length, usedBytes - at * BLOCK_SIZE);
    yield* disk.load(fatStart + at, first);
    for (let copy = 1; copy <= mirrors; copy++) {
      yield* disk.load(fatStart + copy * fatBlocks + at, other);
      if (first.compare(other, 0, length, 0, length) === 0) continue;
      for (let from = 0; from < length; from += BLOCK_SIZE) {
        const to = Math.min(length, from + BLOCK_SIZE);
        if (first.compare(other, from, to, from, to) !== 0) differing.add(at + from / BLOCK_SIZE);
      }
    }
  }
  return [...differing];
}

/** Makes those blocks of every copy equal to copy number `master`. The disk mirrors nothing by itself. */
export function* spreadCopy(disk: Disk, geometry: Geometry, master: number, blocks: number[]): Operation {
  const { fatStart, fatBlocks, mirrors } = geometry;
  const bytes = new Uint8Array(BLOCK_SIZE);
  for (const block of blocks) {
    yield* disk.load(fatStart + master * fatBlocks + block, bytes);
    for (let copy = 0; copy <= mirrors; copy++) {
      if (copy !== master) yield* disk.store(fatStart + copy * fatBlocks + block, bytes);
    }
  }
}
