import type { BlockCache } from '../block/cache.ts';
import { readUint } from '../io/bytes.ts';
import type { Operation } from '../io/operation.ts';
import type { LayoutOptions } from '../layout/layout.ts';
import { type Geometry, parseGeometry } from './geometry.ts';
import { AT_FREE_COUNT, AT_LAST_ALLOCATED, FatLayout } from './layout.ts';

export const INFO_LEAD_SIGNATURE = 0x41615252;
export const INFO_SIGNATURE = 0x61417272;
export const AT_INFO_SIGNATURE = 484;

export function* readGeometry(cache: BlockCache): Operation<Geometry> {
  return parseGeometry(yield* cache.read(0), cache.disk.blockCount);
}

/** Opens the FAT volume that `cache` covers. Writes nothing. */
export function* mountFat(
  cache: BlockCache,
  geometry: Geometry,
  options: LayoutOptions = {},
): Operation<FatLayout> {
  const layout = new FatLayout(cache, geometry, options);
  cache.disk.mirror = { start: geometry.fatStart, blocks: geometry.fatBlocks, copies: geometry.mirrors };

  // Linux marks a volume in its boot sector, as we do; Windows and macOS clear the top bit of link 1.
  const marked = geometry.flagsOffset && (yield* cache.read(0))[geometry.flagsOffset] & 1;
  layout.unclean = !!marked || (geometry.bits > 12 && (yield* layout.table.link(1)) < geometry.endMark / 2);

  if (!geometry.infoBlock) return layout;
  const info = yield* cache.read(geometry.infoBlock);
  if (
    readUint(info, 0, 4) !== INFO_LEAD_SIGNATURE ||
    readUint(info, AT_INFO_SIGNATURE, 4) !== INFO_SIGNATURE
  ) {
    return layout;
  }
  layout.infoBlock = geometry.infoBlock;
  const free = readUint(info, AT_FREE_COUNT, 4);
  const last = readUint(info, AT_LAST_ALLOCATED, 4);
  if (free <= geometry.clusterCount && !layout.unclean) layout.freeCount = free;
  if (layout.table.contains(last)) layout.allocator.lastAllocated = last;
  return layout;
}
