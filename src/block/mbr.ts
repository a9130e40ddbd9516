import { readUint } from '../io/bytes.ts';

export const AT_PARTITIONS = 446;
const PARTITION_ENTRY_SIZE = 16;
export const AT_BOOT_SIGNATURE = 510;
export const BOOT_SIGNATURE = 0xaa55;

/** A run of blocks on a device. */
export interface Region {
  start: number;
  blockCount: number;
}

export interface MbrEntry extends Region {
  /** 1 to 4. */
  slot: number;
  typeByte: number;
}

/**
 * The entries that start below `limit`. A boot sector may have message text here, or an entry for itself
 * that starts at 0; neither counts. Nor does an entry of type 0, which is how a partition is deleted.
 */
export function parseMbr(sector: Uint8Array, limit = Number.POSITIVE_INFINITY): MbrEntry[] {
  const entries: MbrEntry[] = [];
  if (readUint(sector, AT_BOOT_SIGNATURE, 2) !== BOOT_SIGNATURE) return entries;
  for (let slot = 1, at = AT_PARTITIONS; slot <= 4; slot++, at += PARTITION_ENTRY_SIZE) {
    const start = readUint(sector, at + 8, 4);
    const blockCount = readUint(sector, at + 12, 4);
    if (!(sector[at] & 0x7f) && start && start < limit && blockCount && sector[at + 4]) {
      entries.push({ start, blockCount, slot, typeByte: sector[at + 4] });
    }
  }
  return entries;
}
