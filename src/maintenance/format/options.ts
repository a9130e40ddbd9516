import { BLOCK_SIZE } from '../../block/device.ts';
import { checkOptionNames, invalid } from '../../io/invalid.ts';
import { lazy } from '../../io/lazy.ts';
import type { VolumeType } from '../../layout/layout.ts';
import { TYPES } from './plan.ts';

/** In blocks written. The first report, with `done` at 0, comes before any write. */
export interface FormatProgress {
  done: number;
  total: number;
}

export interface FormatOptions {
  /** Default, by capacity: FAT12 to 64 MiB, FAT16 to 2 GiB, FAT32 to 32 GiB, exFAT above. */
  type?: VolumeType;
  /** Up to 11 characters. FAT stores it in upper case. */
  label?: string;
  /** In bytes. Default: the SD Association's for the capacity, or the nearest that suits the type. */
  clusterSize?: number;
  /** Default 'mbr', which cameras expect. With 'none' the volume starts at block 0. */
  table?: 'mbr' | 'none';
  /** The volume's 32-bit serial number. Default: random. */
  serial?: number;
  /** The code page of a FAT label. Default 437. */
  codePage?: number;
  onProgress?: (progress: FormatProgress) => void;
}

export type FormatSettings = FormatOptions &
  Required<Pick<FormatOptions, 'label' | 'table' | 'serial' | 'codePage'>>;

const OPTION_NAMES = ['type', 'label', 'clusterSize', 'table', 'serial', 'codePage', 'onProgress'];
const SERIALS = 2 ** 32;

function isClusterSize(bytes: number): boolean {
  return Number.isInteger(bytes) && bytes >= BLOCK_SIZE && Number.isInteger(Math.log2(bytes));
}

/** Checks what can be checked without knowing the device, and fills in the defaults. */
export function formatSettings(options: FormatOptions): FormatSettings {
  checkOptionNames(options, OPTION_NAMES);
  const { type, label = '', clusterSize, table = 'mbr', codePage = 437, onProgress } = options;
  const { serial = Math.floor(Math.random() * SERIALS) } = options;
  if (type !== undefined && !TYPES.includes(type)) throw invalid('type', `one of ${TYPES.join(', ')}`, type);
  if (typeof label !== 'string') throw invalid('label', 'a string', label);
  if (clusterSize !== undefined && !isClusterSize(clusterSize)) {
    throw invalid('clusterSize', 'a power of two from 512 up, in bytes', clusterSize);
  }
  if (table !== 'mbr' && table !== 'none') throw invalid('table', "'mbr' or 'none'", table);
  if (!(Number.isInteger(serial) && serial >= 0 && serial < SERIALS)) {
    throw invalid('serial', 'an integer from 0 to 0xffffffff', serial);
  }
  if (!Number.isInteger(codePage) || !lazy.iconv().encodingExists(`cp${codePage}`)) {
    throw invalid('codePage', 'the number of a code page, such as 437, 850 or 932', codePage);
  }
  if (onProgress !== undefined && typeof onProgress !== 'function') {
    throw invalid('onProgress', 'a function', onProgress);
  }
  return { type, label, clusterSize, table, serial, codePage, onProgress };
}
