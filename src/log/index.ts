import type { Writable } from 'node:stream';
import type { LogEvents } from './events.ts';
import { type LogOptions, type LogVolume, logSettings } from './options.ts';
import { LogStream } from './stream.ts';

export type { LogEvents, LogSpan } from './events.ts';
export type { LogOptions, LogVolume } from './options.ts';

/** What a log has besides the members of a `Writable`. */
export interface LogMembers<V extends LogVolume = LogVolume> {
  /** The mounted volume, for reading the files. Undefined while the card is out. */
  readonly volume: V | undefined;
  /** The file that the last records went to. */
  readonly path: string | undefined;
  /** Resolves once every record written so far is on the card. */
  flush(callback?: (error?: Error) => void): Promise<void>;
  on<Name extends keyof LogEvents>(event: Name, listener: (value: LogEvents<V>[Name]) => void): this;
  once<Name extends keyof LogEvents>(event: Name, listener: (value: LogEvents<V>[Name]) => void): this;
}

export type Log<V extends LogVolume = LogVolume> = LogMembers<V> & Writable;

/** A stream that stores records in rotating files on a card, and outlasts power cuts and changes of card. */
export function createLog<V extends LogVolume>(options: LogOptions<V>): Log<V> {
  return new LogStream(logSettings(options)) as Log<V>;
}
