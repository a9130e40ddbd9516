import type { BlockDevice } from '../../block/device.ts';
import { sdError } from '../../io/errors.ts';
import { checkOptionNames, invalid } from '../../io/invalid.ts';
import { lazy } from '../../io/lazy.ts';
import type { MountSettings } from '../../volume/mount.ts';
import { checkMethods } from '../card/options.ts';

export interface MountOptions {
  /** As `listPartitions` numbers them. Default: the first with a FAT or exFAT data volume. */
  partition?: number;
  /** Nothing is written to the device, and changes fail with EROFS. */
  readOnly?: boolean;
  /** Memory for all caches together, in blocks of 512 bytes. Default 8192, which is 4 MiB. */
  cacheBlocks?: number;
  /** The code page of short names and FAT labels. Default 437. */
  codePage?: number;
  /** The zone of the times on the card. Default 'local', as on Windows and cameras. */
  timeZone?: 'local' | 'utc';
  /** The source of timestamps: a Date, or milliseconds since 1970. Default `Date.now`. */
  now?: () => number | Date;
  /** How long written data may stay unsynced, in milliseconds. Default 5000. `Infinity` turns that off. */
  syncMs?: number;
  /** Repairs the volume first if it is unclean. Default false. */
  repair?: RepairChoice;
}

/** `true` saves lost clusters as files, as `check` does by default. */
export type RepairChoice = boolean | { lostClusters?: 'save' | 'free' };

/** The settings of a mount: its volume's, and those that the facade acts on. */
export interface Settings extends MountSettings {
  syncMs: number;
  repair: RepairChoice;
}

export const DEFAULT_SYNC_MS = 5000;

/** The keys of `MountOptions`, for calls that take them mixed with others. */
export const MOUNT_OPTION_NAMES = [
  'partition',
  'readOnly',
  'cacheBlocks',
  'codePage',
  'timeZone',
  'now',
  'syncMs',
  'repair',
] as const;

export function checkBlockDevice(device: BlockDevice): void {
  checkMethods('device', device, ['read', 'write']);
  if (!Number.isSafeInteger(device.blockCount) || device.blockCount < 0) {
    throw invalid('device.blockCount', 'a whole number of blocks', device.blockCount);
  }
  checkOption('device.sync', device.sync, 'function');
}

/** The options called `names`, out of a mixture. One of them in the wrong case is refused. */
export function pickOptions<T extends object, K extends keyof T & string>(
  options: T,
  names: readonly K[],
): Pick<T, K> {
  if (typeof options !== 'object' || options === null) throw invalid('options', 'an object', options);
  for (const key of Object.keys(options)) {
    const meant = names.find((name) => name !== key && name.toLowerCase() === key.toLowerCase());
    if (meant) throw sdError('EINVAL', `the option ${key} does not exist`, `use ${meant}`);
  }
  return Object.fromEntries(names.map((name) => [name, options[name]])) as Pick<T, K>;
}

export function checkOption(name: string, value: unknown, type: 'boolean' | 'function'): void {
  if (value === undefined || typeof value === type) return;
  throw invalid(name, type === 'boolean' ? 'true or false' : 'a function', value);
}

export function checkInteger(name: string, value: number | undefined, min: number): void {
  if (value === undefined || (Number.isSafeInteger(value) && value >= min)) return;
  throw invalid(name, `an integer from ${min} up`, value);
}

/** The options that say which volume is meant and how its names are read. */
export function checkVolumeChoice({
  partition,
  codePage,
}: Pick<MountOptions, 'partition' | 'codePage'>): void {
  checkInteger('partition', partition, 0);
  if (codePage === undefined || (Number.isInteger(codePage) && lazy.iconv().encodingExists(`cp${codePage}`)))
    return;
  throw invalid('codePage', 'the number of a code page, such as 437, 850 or 932', codePage);
}

export function checkDuration(name: string, ms: number): void {
  if (!(typeof ms === 'number' && ms >= 0)) throw invalid(name, 'milliseconds from 0 up, or Infinity', ms);
}

export function checkRepairChoice(repair: RepairChoice): void {
  if (typeof repair === 'boolean') return;
  if (typeof repair !== 'object' || !repair) {
    throw invalid('repair', "true, false or { lostClusters: 'free' }", repair);
  }
  checkOptionNames(repair, ['lostClusters']);
  const { lostClusters = 'save' } = repair;
  if (!['save', 'free'].includes(lostClusters))
    throw invalid('lostClusters', "'save' or 'free'", lostClusters);
}

export function checkedClock(now: () => number | Date): () => number {
  return () => {
    const time = now();
    const ms = time instanceof Date ? time.getTime() : time;
    if (!Number.isFinite(ms)) throw invalid('the result of now', 'a Date or milliseconds since 1970', time);
    return ms;
  };
}

export function mountSettings(options: MountOptions = {}): Settings {
  checkOptionNames(options, MOUNT_OPTION_NAMES);
  const { partition, readOnly, cacheBlocks, codePage, timeZone = 'local', now } = options;
  checkVolumeChoice(options);
  checkOption('readOnly', readOnly, 'boolean');
  checkInteger('cacheBlocks', cacheBlocks, 1);
  if (timeZone !== 'local' && timeZone !== 'utc') throw invalid('timeZone', "'local' or 'utc'", timeZone);
  checkOption('now', now, 'function');
  const { syncMs = DEFAULT_SYNC_MS, repair = false } = options;
  checkDuration('syncMs', syncMs);
  checkRepairChoice(repair);
  return {
    partition,
    readOnly,
    cacheBlocks,
    codePage,
    utc: timeZone === 'utc',
    now: now && checkedClock(now),
    syncMs,
    repair,
  };
}
