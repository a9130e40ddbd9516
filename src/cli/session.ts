import { stat } from 'node:fs/promises';
import { setTimeout } from 'node:timers/promises';
import { traceLog, traceVcd } from '../bus/trace/index.ts';
import { type BlockDevice, mount, type SdCard, type SpiPort, type Volume } from '../index.ts';
import { type SdError, sdError } from '../io/errors.ts';
import { isLocked } from '../ports/image/lock.ts';
import { closing, Job, refuse } from './job.ts';
import { type BusTarget, openTarget, openTargetPort } from './target/open.ts';
import type { Target } from './target/parse.ts';
import type { Terminal } from './terminal.ts';

/** The flags that every command takes, besides the target's. */
export interface CommonFlags {
  trace?: string;
  partition?: number;
  codePage?: number;
  utc?: boolean;
  /** Seconds. */
  wait?: number;
}

export const DEFAULT_WAIT_SECONDS = 60;
const RETRY_MS = 50;
/** A wait that is shorter than this needs no explanation. */
const QUIET_MS = 2000;

export const UNCLEAN = 'the volume was not closed after it was last written; run sdcard-fs check';

export type Access = 'read' | 'write';

export interface Connection {
  device: BlockDevice;
  /** An image has neither. */
  card?: SdCard;
  port?: SpiPort;
}

/** A job with a card to work on. Whatever it opens is closed again, however the work ends. */
export class Session extends Job {
  readonly target: Target;
  readonly flags: CommonFlags;
  /** A volume that was open for writing could not be closed. */
  leftUnclosed = false;
  #time: Date | undefined;

  constructor(terminal: Terminal, signal: AbortSignal, target: Target, flags: CommonFlags) {
    super(terminal, signal);
    this.target = target;
    this.flags = flags;
  }

  /** The bus alone, with the card not yet started. */
  async withPort<T>(target: BusTarget, work: (port: SpiPort) => Promise<T>): Promise<T> {
    await this.#checkTrace();
    let port = await openTargetPort(target, { readOnly: true });
    return closing(
      () => port.close(),
      () => {
        port = this.#traced(port);
        return work(port);
      },
    );
  }

  async withDevice<T>(access: Access, work: (connection: Connection) => Promise<T>): Promise<T> {
    await this.#checkTrace();
    let port: SpiPort | undefined;
    const wrapPort = (plain: SpiPort): SpiPort => {
      port = this.#traced(plain);
      return port;
    };
    const opened = await this.#inTurn(() =>
      openTarget(this.target, { readOnly: access === 'read', wrapPort }),
    );
    return closing(
      () => opened.close(),
      () => {
        this.signal.throwIfAborted();
        return work({ device: opened.device, card: opened.card, port });
      },
    );
  }

  async mounted<T>(device: BlockDevice, access: Access, work: (volume: Volume) => Promise<T>): Promise<T> {
    const { partition, codePage, utc } = this.flags;
    const timeZone = utc ? 'utc' : 'local';
    const now = (): Date | number => this.#time ?? Date.now();
    const volume = await mount(device, { partition, codePage, timeZone, now, readOnly: access === 'read' });
    const close = async (): Promise<void> => {
      try {
        await volume.close();
      } catch (error) {
        this.leftUnclosed ||= access === 'write';
        throw error;
      }
    };
    return closing(close, () => work(volume));
  }

  withVolume<T>(access: Access, work: (volume: Volume) => Promise<T>): Promise<T> {
    return this.withDevice(access, ({ device }) =>
      this.mounted(device, access, (volume) => {
        if (volume.unclean) this.terminal.warn(`note: ${UNCLEAN}`);
        return work(volume);
      }),
    );
  }

  /** Dates what `work` writes to the volume. Setting the time afterwards would write each entry twice. */
  async atTime(time: Date, work: () => Promise<unknown>): Promise<void> {
    this.#time = time;
    try {
      await work();
    } finally {
      this.#time = undefined;
    }
  }

  /** Refuses to let a local file take the place of the card's own image. */
  async checkNotImage(path: string): Promise<void> {
    if (!('path' in this.target && (await isSameFile(path, this.target.path)))) return;
    throw refuse('EBUSY', path, "is the card's image", 'choose another file');
  }

  /** Opens the target, waiting while another writer has its image. */
  async #inTurn<T>(open: () => Promise<T>): Promise<T> {
    const { wait = DEFAULT_WAIT_SECONDS } = this.flags;
    const deadline = performance.now() + wait * 1000;
    for (let tries = 1; ; tries++) {
      try {
        return await open();
      } catch (error) {
        if (!isLocked(error)) throw error;
        const busy = `another program is writing to ${(error as SdError).path}`;
        if (performance.now() >= deadline) {
          throw sdError('EBUSY', `${busy}, and did not finish in ${wait} s`, 'stop it, or raise --wait');
        }
        if (tries * RETRY_MS === QUIET_MS) this.terminal.warn(`note: ${busy}; waiting up to ${wait} s`);
      }
      await setTimeout(RETRY_MS, undefined, { signal: this.signal });
    }
  }

  async #checkTrace(): Promise<void> {
    if (this.flags.trace === undefined) return;
    if (this.target.kind === 'image') throw sdError('EINVAL', 'an image has no bus to trace', 'use --sim');
    await this.checkNotImage(this.flags.trace);
  }

  #traced(port: SpiPort): SpiPort {
    const { trace } = this.flags;
    if (trace === undefined) return port;
    return /\.vcd$/i.test(trace) ? traceVcd(port, trace) : traceLog(port, trace);
  }
}

async function isSameFile(...paths: [string, string]): Promise<boolean> {
  const [a, b] = await Promise.all(paths.map((path) => stat(path, { bigint: true }).catch(() => undefined)));
  return a !== undefined && a.dev === b?.dev && a.ino === b.ino;
}
