import { readUint } from '../io/bytes.ts';

/** The BIOS parameter block of a FAT boot sector, as it stands. Nothing in it is checked. */
export function readBpb(boot: Uint8Array) {
  const fatSectors16 = readUint(boot, 22, 2);
  return {
    sectorSize: readUint(boot, 11, 2),
    clusterSectors: boot[13],
    reservedSectors: readUint(boot, 14, 2),
    fatCount: boot[16],
    rootEntries: readUint(boot, 17, 2),
    totalSectors: readUint(boot, 19, 2) || readUint(boot, 32, 4),
    /** Where the volume starts on its card. */
    hiddenSectors: readUint(boot, 28, 4),
    fatSectors: fatSectors16 || readUint(boot, 36, 4),
    /** Linux goes by this field alone, and so makes and mounts FAT32 volumes with too few clusters. */
    isFat32: fatSectors16 === 0,
    // The rest means something on FAT32 only.
    isMirrored: (boot[40] & 0x80) === 0,
    activeFat: boot[40] & 0x0f,
    rootCluster: readUint(boot, 44, 4),
    infoSector: readUint(boot, 48, 2),
    backupBootSector: readUint(boot, 50, 2),
  };
}
