import type { SdError } from '../io/errors.ts';
import type { CheckResult } from '../maintenance/check/index.ts';
import type { LogVolume } from './options.ts';

/** Records that lie together in a file. */
export interface LogSpan {
  path: string;
  /** Where they start in the file. */
  offset: number;
  bytes: number;
  records: number;
}

/** What a log emits besides a stream's own events, with each one's argument. */
export interface LogEvents<V extends LogVolume = LogVolume> {
  /** The card is mounted: at the start, and when the log works again after 'offline'. */
  online: V;
  /** Records cannot be stored for this reason. The log holds them and keeps trying. */
  offline: SdError;
  /** The volume had not been closed, and was repaired. */
  repair: CheckResult;
  /** Records are going to this file from now on. */
  file: string;
  /** This old file was deleted to keep space free. */
  delete: string;
  /** These records are safe on the card. */
  sync: LogSpan;
  /** A card was swapped in the middle of a write. The one that left may hold these records, until it comes back. */
  duplicate: LogSpan;
  /** This many records were dropped, because `whenFull` is 'drop'. */
  drop: number;
}

export type Notify = <Name extends keyof LogEvents>(name: Name, value: LogEvents[Name]) => void;
