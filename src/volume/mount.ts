import { BlockCache } from '../block/cache.ts';
import { BLOCK_SIZE, type BlockDevice } from '../block/device.ts';
import { Disk } from '../block/disk.ts';
import { isGuessed } from '../block/partition-table.ts';
import { choosePartition } from '../block/partitions.ts';
import { mountExfat } from '../exfat/mount.ts';
import { openFat } from '../fat/mount.ts';
import { unlessDamaged, unlessUnreadable } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { workAroundBadBlocks } from './bad-blocks.ts';
import { blocksReliedOn } from './reinsertion.ts';
import { scanOwnership } from './scan-ownership.ts';
import { VolumeState } from './state.ts';
import { Volume } from './volume.ts';

/** Options that the facade has checked. */
export interface MountSettings {
  partition?: number;
  readOnly?: boolean;
  /** Memory for all caches together, in blocks. */
  cacheBlocks?: number;
  codePage?: number;
  utc?: boolean;
  now?: () => number;
}

const DEFAULT_CACHE_BLOCKS = 8192;

/** Each cache's part of the memory. The rest is for the fingerprints of the cached metadata. */
const SHARE = { data: 8 / 32, metadata: 11 / 32, names: 9 / 32, extents: 2 / 32 };
/** Names may borrow all but this many blocks of metadata. No cache would hold directories that large anyway. */
const METADATA_NEVER_LENT = 512;

function whyReadOnly(device: BlockDevice, settings: MountSettings, volumeEnd: number): string | undefined {
  if (settings.readOnly) return 'the volume is mounted read-only';
  if (device.readOnly) return 'the card or image is write-protected';
  if (volumeEnd > device.blockCount)
    return 'the card or image is shorter than its volume, so it is read-only';
  return undefined;
}

export function* mountVolume(device: BlockDevice, settings: MountSettings = {}): Operation<Volume> {
  const { cacheBlocks = DEFAULT_CACHE_BLOCKS, codePage, utc, now = () => Date.now() } = settings;
  const cacheBytes = cacheBlocks * BLOCK_SIZE;
  const partition = yield* choosePartition(device, settings.partition);
  const disk = new Disk(device, partition.start, partition.blockCount);
  disk.retriesReads = true;
  const metadataBlocks = cacheBlocks * SHARE.metadata;
  const nameBytes = cacheBytes * SHARE.names;
  const cache = new BlockCache(disk, metadataBlocks, cacheBlocks * SHARE.data);

  const options = {
    codePage,
    utc,
    extentBytes: cacheBytes * SHARE.extents,
    indexBytes: nameBytes + Math.max(0, metadataBlocks - METADATA_NEVER_LENT) * BLOCK_SIZE,
  };
  const mounted = yield* partition.content === 'exfat'
    ? mountExfat(cache, options)
    : openFat(cache, options, now);
  const { layout, labels } = mounted;
  layout.search.indexes.onResize = (bytes) =>
    cache.resizeMetadata(metadataBlocks - Math.max(0, bytes - nameBytes) / BLOCK_SIZE);
  const state = new VolumeState(layout, now);
  state.onFailedWrite = () => workAroundBadBlocks(state);
  if (disk.media) disk.media.fingerprints.select = (blocks) => blocksReliedOn(layout, state.entries, blocks);
  // Without a table, the partition is merely the whole device.
  const blocks = partition.start
    ? Math.min(partition.blockCount, mounted.declaredBlocks)
    : mounted.declaredBlocks;
  state.readOnlyBecause = whyReadOnly(device, settings, partition.start + blocks) ?? mounted.readOnlyBecause;
  if (isGuessed(partition))
    state.readOnlyBecause ??= 'the partition table cannot be read, so the volume is read-only';
  if ((layout.unclean || mounted.unmarkable) && !state.readOnlyBecause) yield* scanOwnership(state, true);
  else layout.scanOwnership = () => scanOwnership(state, false);
  // A damaged root may still list some files.
  const label = yield* unlessUnreadable(() => unlessDamaged(() => labels.read()));
  disk.retriesReads = false;
  return new Volume(state, labels, label ?? '');
}
