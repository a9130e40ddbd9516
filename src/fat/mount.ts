import type { BlockCache } from '../block/cache.ts';
import { FAT32_BACKUP_BOOT, isFat32Backup } from '../block/identify.ts';
import { Mirror } from '../block/mirror.ts';
import { readUint } from '../io/bytes.ts';
import { hasCode, unlessUnreadable } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { LayoutOptions, MountedLayout } from '../layout/layout.ts';
import { type Geometry, parseGeometry } from './geometry.ts';
import { FatLabels } from './label.ts';
import { AT_FREE_COUNT, AT_LAST_ALLOCATED, FatLayout } from './layout.ts';
import { looksTorn } from './torn.ts';

export const INFO_LEAD_SIGNATURE = 0x41615252;
export const INFO_SIGNATURE = 0x61417272;
export const AT_INFO_SIGNATURE = 484;

function* readGeometry(cache: BlockCache): Operation<Geometry> {
  return parseGeometry(yield* cache.read(0), cache.disk.blockCount);
}

/** FSInfo holds only hints, so the volume does without one that is damaged or unreadable. */
function* readInfo(layout: FatLayout, block: number): Operation {
  const info = yield* unlessUnreadable(() => layout.cache.read(block));
  if (!info || readUint(info, 0, 4) !== INFO_LEAD_SIGNATURE) return;
  if (readUint(info, AT_INFO_SIGNATURE, 4) !== INFO_SIGNATURE) return;
  layout.infoBlock = block;
  const free = readUint(info, AT_FREE_COUNT, 4);
  const last = readUint(info, AT_LAST_ALLOCATED, 4);
  if (free <= layout.table.clusterCount && !layout.unclean) layout.freeCount = free;
  if (layout.table.contains(last)) layout.allocator.lastAllocated = last;
}

/** Linux marks a volume in its boot sector, as we do; Windows and macOS clear the top bit of link 1. */
function* isUnclean({ cache, table, flagsOffset }: FatLayout): Operation<boolean> {
  const boot = yield* unlessUnreadable(() => cache.read(0));
  if (!boot || (flagsOffset && boot[flagsOffset] & 1)) return true;
  return table.bits > 12 && ((yield* unlessUnreadable(() => table.link(1))) ?? 0) < table.endMark / 2;
}

/** Opens the FAT volume that `cache` covers. Writes nothing. */
export function* mountFat(
  cache: BlockCache,
  geometry: Geometry,
  options: LayoutOptions = {},
): Operation<FatLayout> {
  const { fatStart, fatBlocks, mirrors, infoBlock } = geometry;
  const layout = new FatLayout(cache, geometry, options);
  cache.disk.mirror = new Mirror(fatStart, fatBlocks, mirrors, (block, bytes) =>
    looksTorn(geometry, block, bytes),
  );
  layout.unclean = yield* isUnclean(layout);
  if (infoBlock) yield* readInfo(layout, infoBlock);
  return layout;
}

/** Opens a FAT volume by its boot sector, or else, read-only, by FAT32's backup. */
export function* openFat(
  cache: BlockCache,
  options: LayoutOptions,
  now: () => number,
): Operation<MountedLayout> {
  let geometry: Geometry;
  let readOnlyBecause: string | undefined;
  try {
    geometry = yield* readGeometry(cache);
  } catch (error) {
    if (
      !(hasCode(error, 'EIO') || hasCode(error, 'EMEDIUMTYPE')) ||
      cache.disk.blockCount <= FAT32_BACKUP_BOOT
    )
      throw error;
    const backup = yield* unlessUnreadable(() => cache.read(FAT32_BACKUP_BOOT));
    if (!backup || !isFat32Backup(backup)) throw error;
    geometry = parseGeometry(backup, cache.disk.blockCount);
    readOnlyBecause = 'the boot sector is damaged, so the volume is read-only; run check with repair';
  }
  const layout = yield* mountFat(cache, geometry, options);
  const { declaredBlocks, flagsOffset } = geometry;
  return {
    layout,
    labels: new FatLabels(layout, now),
    declaredBlocks,
    readOnlyBecause,
    unmarkable: !flagsOffset,
  };
}
