import { inspect } from 'node:util';
import { type SdError, sdError } from './errors.ts';

/** The error for a bad option or argument. */
export function invalid(name: string, wanted: string, value: unknown): SdError {
  const shown = inspect(value, { depth: -1, maxStringLength: 40, breakLength: Number.POSITIVE_INFINITY });
  return sdError('EINVAL', `${name} must be ${wanted}, not ${shown}`);
}

/** Fails unless `options` is an object with no keys but `names`: a misspelt option must not pass for absent. */
export function checkOptionNames(options: unknown, names: readonly string[]): void {
  if (typeof options !== 'object' || options === null) throw invalid('options', 'an object', options);
  const unknown = Object.keys(options).find((name) => !names.includes(name));
  if (unknown !== undefined) {
    throw sdError('EINVAL', `the option ${unknown} does not exist`, `use ${names.join(', ')}`);
  }
}
