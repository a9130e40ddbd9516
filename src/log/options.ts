import { asyncClock } from '../bus/clock.ts';
import type { Clock } from '../bus/types.ts';
import type { Volume } from '../facade/async/volume.ts';
import type { Volume as BlockingVolume } from '../facade/blocking/volume.ts';
import { checkMethods } from '../facade/card/options.ts';
import {
  checkDuration,
  checkedClock,
  checkInteger,
  checkOption,
  checkRepairChoice,
  DEFAULT_SYNC_MS,
  type RepairChoice,
} from '../facade/mount/options.ts';
import { checkOptionNames, invalid } from '../io/invalid.ts';
import type { Awaitable } from '../io/operation.ts';
import { checkName } from '../layout/names.ts';

/** A volume of either facade. */
export type LogVolume = Volume | BlockingVolume;

export interface LogOptions<V extends LogVolume = LogVolume> {
  /** Mounts the card, and fails if there is none. The log closes the volume, and calls this again when it must. */
  mount: () => Awaitable<V>;
  /** Where the files go. It is made if it is missing. Default '/logs'. */
  directory?: string;
  /** The start of each file's name. Default 'log'. */
  name?: string;
  /** The end of each file's name. Default '.log'. */
  extension?: string;
  /** What each file starts with. */
  header?: string | Uint8Array;
  /** The largest size of a file. Default a sixteenth of the volume, and at most 1 GiB. */
  rotateBytes?: number;
  /** Starts a file for each day. Default false. */
  rotateDaily?: boolean;
  /** Deletes the log's oldest files to keep this much free. By default nothing is deleted. */
  keepFreeBytes?: number;
  /** How long a record may wait in memory, in milliseconds. Default 5000. */
  syncMs?: number;
  /** Whether a record is one write or one line. Default 'lines' once a byte stream is piped in, else 'writes'. */
  records?: 'writes' | 'lines';
  /** How much may wait in memory before writes have to wait too. Default 1 MiB. */
  bufferBytes?: number;
  /** What becomes of new records while the card is out and the buffer is full. Default 'wait'. */
  whenFull?: 'wait' | 'drop';
  /** The time between attempts to reach a card that is out, in milliseconds. Default 1000. */
  retryMs?: number;
  /** How long `flush` and `end` wait for a card that is out, in milliseconds. Default 10,000. */
  timeoutMs?: number;
  /** How to repair a volume that was not closed. Default `{ lostClusters: 'free' }`. */
  repair?: RepairChoice;
  /** The zone in which days begin. Default 'local'. */
  timeZone?: 'local' | 'utc';
  /** The source of dates: a Date, or milliseconds since 1970. Default `Date.now`. */
  now?: () => number | Date;
  /** What the log waits on. Give it a simulated bus's clock to run in virtual time. */
  clock?: Clock;
}

type WithoutDefault = 'rotateBytes' | 'keepFreeBytes' | 'records';

export interface LogSettings
  extends Required<Omit<LogOptions, WithoutDefault | 'header' | 'now'>>,
    Pick<LogOptions, WithoutDefault> {
  header: Buffer;
  now: () => number;
}

const DEFAULTS = {
  mount: undefined,
  directory: '/logs',
  name: 'log',
  extension: '.log',
  header: '',
  rotateBytes: undefined,
  rotateDaily: false,
  keepFreeBytes: undefined,
  syncMs: DEFAULT_SYNC_MS,
  records: undefined,
  bufferBytes: 2 ** 20,
  whenFull: 'wait',
  retryMs: 1000,
  timeoutMs: 10_000,
  repair: { lostClusters: 'free' },
  timeZone: 'local',
  now: () => Date.now(),
  clock: asyncClock,
} satisfies Record<keyof LogOptions, unknown>;

function checkChoice(name: string, value: string | undefined, ...choices: string[]): void {
  if (value === undefined || choices.includes(value)) return;
  throw invalid(name, choices.map((choice) => `'${choice}'`).join(' or '), value);
}

function checkNames({ directory, name, extension }: LogSettings): void {
  if (typeof directory !== 'string' || !directory)
    throw invalid('directory', "a path such as '/logs'", directory);
  for (const part of directory.split(/[/\\]/)) if (part && part !== '.') checkName(part);
  if (typeof name !== 'string' || !/^[^\s/\\][^/\\]*$/.test(name)) {
    throw invalid('name', 'the start of a file name, with no slash', name);
  }
  if (typeof extension !== 'string' || !/^(\.[^./\\\s]+)*$/.test(extension)) {
    throw invalid('extension', "such as '.csv', or ''", extension);
  }
  checkName(`${name}-00000000-0000-00-00${extension}`);
}

export function logSettings(options: LogOptions): LogSettings {
  checkOptionNames(options, Object.keys(DEFAULTS));
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  const settings = { ...DEFAULTS, ...Object.fromEntries(given) } as unknown as LogSettings;
  const { mount, header, now } = settings;
  if (typeof mount !== 'function') throw invalid('mount', 'a function that gives a mounted volume', mount);
  if (typeof header !== 'string' && !(header instanceof Uint8Array)) {
    throw invalid('header', 'a string or bytes', header);
  }
  checkNames(settings);
  checkInteger('rotateBytes', settings.rotateBytes, Buffer.byteLength(header) + 1);
  checkInteger('keepFreeBytes', settings.keepFreeBytes, 0);
  checkInteger('bufferBytes', settings.bufferBytes, 1);
  checkInteger('retryMs', settings.retryMs, 1);
  checkDuration('syncMs', settings.syncMs);
  checkDuration('timeoutMs', settings.timeoutMs);
  checkOption('rotateDaily', settings.rotateDaily, 'boolean');
  checkOption('now', now, 'function');
  checkChoice('records', settings.records, 'writes', 'lines');
  checkChoice('whenFull', settings.whenFull, 'wait', 'drop');
  checkChoice('timeZone', settings.timeZone, 'local', 'utc');
  checkRepairChoice(settings.repair);
  checkMethods('clock', settings.clock, ['now', 'sleep']);
  return { ...settings, header: Buffer.from(header), now: checkedClock(now) };
}
