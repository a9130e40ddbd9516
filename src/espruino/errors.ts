import type { SdError } from './api.d.ts';

export function fail(code: string, what: string, path?: string): never {
  const error = new Error(code + ': ' + what) as SdError;
  error.code = code;
  if (path !== undefined) error.path = path;
  throw error;
}

/** Fails because `path` cannot be used as asked. */
export function refuse(code: string, path: string): never {
  fail(code, path, path);
}

/** @rare */
export function failAsDamaged(): never {
  fail('EUCLEAN', 'damaged volume: a chain is broken');
}
