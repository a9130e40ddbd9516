import { BLOCK_SIZE } from '../block/device.ts';
import { isDirectory } from '../layout/entry.ts';
import { ACCESSED, CREATED, MODIFIED } from '../layout/layout.ts';
import type { LiveEntry } from './live-entries.ts';
import type { VolumeState } from './state.ts';

export interface EntryInfo {
  size: number;
  dir: boolean;
  /** The DOS attribute bits. */
  attributes: number;
  mtimeMs: number;
  atimeMs: number;
  birthtimeMs: number;
  id: number;
  clusterBytes: number;
  allocatedBytes: number;
}

export function describe(state: VolumeState, entry: LiveEntry): EntryInfo {
  const { layout } = state;
  const dir = isDirectory(entry);
  state.applyWriteTime(entry);
  const clusterBytes = layout.clusterBlocks * BLOCK_SIZE;
  return {
    size: dir ? 0 : entry.size,
    dir,
    attributes: entry.attributes,
    mtimeMs: layout.getTime(entry, MODIFIED),
    atimeMs: layout.getTime(entry, ACCESSED),
    birthtimeMs: layout.getTime(entry, CREATED),
    id: entry.id,
    clusterBytes,
    allocatedBytes: dir ? 0 : entry.clusters * clusterBytes,
  };
}
