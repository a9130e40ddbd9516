import type { Operation } from './operation.ts';

/** Every error that the package throws has this shape. */
export interface SdError extends Error {
  code: string;
  path?: string;
  /** The call failed, but some or all of its change is on the card, or may be. Look before you try again. */
  mayHaveApplied?: true;
}

/** `what` says what happened and `advice` what to try. */
export function sdError(code: string, what: string, advice?: string): SdError {
  return Object.assign(new Error(`${code}: ${what}${advice ? `; ${advice}` : ''}`), { code });
}

/** An error with the code of `cause`, which says `what` came of it and then why. */
export function causedBy(cause: SdError, what: string, advice?: string): SdError {
  const why = cause.message.replace(`${cause.code}: `, '');
  return Object.assign(sdError(cause.code, `${what}: ${why}`, advice), { cause });
}

export function corrupt(what: string): SdError {
  return sdError('EUCLEAN', `damaged volume: ${what}`, 'copy what you need, then run check with repair');
}

/** For a volume that goes on past the end of what holds it. */
export function endsEarly(before: string): SdError {
  const advice = 'it is shorter than its volume, so copy the whole card again';
  return sdError('EUCLEAN', `the partition or image ends before ${before}`, advice);
}

const NO_DATA = 'card sent no data';

/** The card took a read command, so it is still there, unlike one that stays busy or a silent bridge. */
export function noData(): SdError {
  return sdError('ETIMEDOUT', NO_DATA, 'raise timeouts.read, or try another card');
}

/** Whether a read failed in a way that may be confined to its own blocks. */
export function isBadBlock(error: unknown): boolean {
  return (
    hasCode(error, 'EIO') || (error instanceof Error && error.message.startsWith(`ETIMEDOUT: ${NO_DATA}`))
  );
}

export function hasCode(error: unknown, code: string): boolean {
  return (error as SdError | undefined)?.code === code;
}

/** What the operation returns, or undefined if it meets damage. */
export function* unlessDamaged<T>(start: () => Operation<T>): Operation<T | undefined> {
  try {
    return yield* start();
  } catch (error) {
    if (hasCode(error, 'EUCLEAN')) return undefined;
    throw error;
  }
}

/** What the operation returns, or undefined if it twice fails with EIO. */
export function* unlessUnreadable<T>(start: () => Operation<T>): Operation<T | undefined> {
  for (let attempt = 0; attempt < 2; attempt++) {
    try {
      return yield* start();
    } catch (error) {
      if (!hasCode(error, 'EIO')) throw error;
    }
  }
  return undefined;
}

/** A user's device may throw anything, and our callers are promised a code. */
export function withCode(error: unknown): SdError {
  if (typeof (error as SdError | undefined)?.code === 'string') return error as SdError;
  const what = error instanceof Error ? error.message : String(error);
  return Object.assign(sdError('EIO', `the device failed: ${what}`), { cause: error });
}
