import type { BigIntStats, BigIntStatsFs, Stats, StatsFs } from 'node:fs';
import { BLOCK_SIZE } from '../../block/device.ts';
import { READ_ONLY } from '../../layout/entry.ts';
import type { VolumeType } from '../../layout/layout.ts';
import type { EntryInfo } from '../../volume/describe.ts';
import type { Space } from '../../volume/volume.ts';

const DIRECTORY_MODE = 0o040755;
const FILE_MODE = 0o100644;
const READ_ONLY_FILE_MODE = 0o100444;
/** What Linux's statfs calls each file system. */
const FAT_MAGIC = 0x4d44;
const EXFAT_MAGIC = 0x2011bab0;

/** The questions that Node's Stats and Dirent both answer. FAT has only files and directories. */
export abstract class EntryKind {
  readonly #isDirectory: boolean;

  /** @internal */
  constructor(isDirectory: boolean) {
    this.#isDirectory = isDirectory;
  }

  isFile(): boolean {
    return !this.#isDirectory;
  }

  isDirectory(): boolean {
    return this.#isDirectory;
  }

  isSymbolicLink(): boolean {
    return false;
  }

  isBlockDevice(): boolean {
    return false;
  }

  isCharacterDevice(): boolean {
    return false;
  }

  isFIFO(): boolean {
    return false;
  }

  isSocket(): boolean {
    return false;
  }
}

export class EntryStats extends EntryKind implements Stats {
  dev = 0;
  mode: number;
  nlink = 1;
  uid = 0;
  gid = 0;
  rdev = 0;
  blksize: number;
  ino: number;
  size: number;
  blocks: number;
  atimeMs: number;
  mtimeMs: number;
  ctimeMs: number;
  birthtimeMs: number;
  atime: Date;
  mtime: Date;
  ctime: Date;
  birthtime: Date;

  constructor(info: EntryInfo) {
    super(info.dir);
    const fileMode = info.attributes & READ_ONLY ? READ_ONLY_FILE_MODE : FILE_MODE;
    this.mode = info.dir ? DIRECTORY_MODE : fileMode;
    this.blksize = info.clusterBytes;
    this.ino = info.id;
    this.size = info.size;
    this.blocks = info.allocatedBytes / BLOCK_SIZE;
    this.atimeMs = info.atimeMs;
    this.mtimeMs = info.mtimeMs;
    this.ctimeMs = info.mtimeMs;
    this.birthtimeMs = info.birthtimeMs;
    this.atime = new Date(info.atimeMs);
    this.mtime = new Date(info.mtimeMs);
    this.ctime = new Date(info.mtimeMs);
    this.birthtime = new Date(info.birthtimeMs);
  }
}

function widen(numbers: object): Record<string, bigint> {
  const widened = numbers as Record<string, unknown>;
  for (const [key, value] of Object.entries(numbers)) {
    if (typeof value === 'number') widened[key] = BigInt(value);
  }
  return widened as Record<string, bigint>;
}

export function toStats(info: EntryInfo, bigint: boolean): Stats | BigIntStats {
  const stats = new EntryStats(info);
  if (!bigint) return stats;
  const wide = widen(stats);
  for (const time of ['atime', 'mtime', 'ctime', 'birthtime'])
    wide[`${time}Ns`] = wide[`${time}Ms`] * 1_000_000n;
  return wide as unknown as BigIntStats;
}

export function toStatsFs(type: VolumeType, space: Space, bigint: boolean): StatsFs | BigIntStatsFs {
  const stats = { type: type === 'exfat' ? EXFAT_MAGIC : FAT_MAGIC, ...space, files: 0, ffree: 0 };
  return bigint ? (widen(stats) as unknown as BigIntStatsFs) : stats;
}
