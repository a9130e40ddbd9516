// Tells a directory that has torn blocks from a chain that has strayed into other data.
import { BLOCK_SIZE } from '../../block/device.ts';
import type { Operation } from '../../io/operation.ts';
import { SLOT_SIZE } from '../../layout/entry.ts';
import type { BlockContent, Inspector } from './survey.ts';

/** Fewer odd slots than this in a block are damage to single entries. */
export const MIN_JUNK_SLOTS = 4;
/** 2 MiB, the most that a FAT directory can have. */
const MAX_BLOCKS_AHEAD = 4096;

/** On both formats, a slot that starts with a zero ends the directory. */
export function hasEndMark(block: Uint8Array): boolean {
  for (let at = 0; at < BLOCK_SIZE; at += SLOT_SIZE) if (block[at] === 0) return true;
  return false;
}

export function judgeCluster(inspector: Inspector, cluster: number): Operation<BlockContent> {
  return inspector.judgeBlock(inspector.layout.clusterBlock(cluster));
}

/** How many of the `most` clusters from `first` on it takes to reach a block with entries; 0 if none has any. */
export function* clustersToEntries(
  inspector: Inspector,
  first: number,
  contiguous: boolean,
  most: number,
): Operation<number> {
  const { layout } = inspector;
  const limit = Math.min(most, Math.ceil(MAX_BLOCKS_AHEAD / layout.clusterBlocks));
  let cluster = first;
  for (let count = 1; count <= limit && layout.table.contains(cluster); count++) {
    for (let index = 0; index < Math.min(layout.clusterBlocks, MAX_BLOCKS_AHEAD); index++) {
      yield;
      if ((yield* inspector.judgeBlock(layout.clusterBlock(cluster) + index)) === 'entries') return count;
    }
    cluster = contiguous ? cluster + 1 : yield* layout.table.link(cluster);
  }
  return 0;
}
