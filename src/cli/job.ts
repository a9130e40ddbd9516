import { isBadBlock, type SdError, sdError } from '../io/errors.ts';
import { explain } from './explain.ts';
import type { Terminal } from './terminal.ts';

export const STATUS = { ok: 0, failed: 1, usage: 2, damaged: 3, interrupted: 130, pipeClosed: 141 };

/** After one of these, the next file would fail in the same way. */
const HOPELESS = ['ENOMEDIUM', 'ESTALE', 'ETIMEDOUT', 'ENODEV', 'EROFS', 'EBADF'];

/** One run of the command. */
export class Job {
  readonly terminal: Terminal;
  /** Aborted by Ctrl-C, or when nobody reads the output any more. */
  readonly signal: AbortSignal;
  status = STATUS.ok;

  constructor(terminal: Terminal, signal: AbortSignal) {
    this.terminal = terminal;
    this.signal = signal;
  }

  /** Does the work on one file of several. Its failure is reported and fails the command, but the rest go on. */
  async attempt<T>(work: () => Promise<T>): Promise<T | undefined> {
    this.signal.throwIfAborted();
    try {
      return await work();
    } catch (error) {
      const code = (error as SdError)?.code;
      if (this.signal.aborted || typeof code !== 'string') throw error;
      if (HOPELESS.includes(code) && !isBadBlock(error)) throw error;
      this.fail(error);
      return undefined;
    }
  }

  fail(error: unknown): void {
    this.terminal.warn(explain(error));
    this.status = STATUS.failed;
  }
}

/** An error about one file, as in "'/logs' is a directory". */
export function refuse(code: string, path: string, what: string, advice: string): SdError {
  return Object.assign(sdError(code, `'${path}' ${what}`, advice), { path });
}

/** Runs `work` and then `close`, whatever happens. If both fail, the first error is the one that explains it. */
export async function closing<T>(close: () => unknown, work: () => Promise<T>): Promise<T> {
  let result: T;
  try {
    result = await work();
  } catch (error) {
    await Promise.resolve()
      .then(close)
      .catch(() => {});
    throw error;
  }
  await close();
  return result;
}

/** The result of a look at something, or undefined if there is no such thing. */
export async function ifPresent<T>(look: Promise<T>): Promise<T | undefined> {
  try {
    return await look;
  } catch (error) {
    if ((error as SdError).code === 'ENOENT') return undefined;
    throw error;
  }
}
