import { sdError } from '../io/errors.ts';

export const READ = 1;
export const WRITE = 2;
export const CREATE = 4;
export const TRUNCATE = 8;
export const APPEND = 16;
export const EXCLUSIVE = 32;
/** Each write is on the card when it returns. */
export const SYNC = 64;

const NODE_FLAGS = /^(r|rs|sr|w|wx|xw|a|ax|xa|as|sa)\+?$/;

/** Turns one of Node's flag strings into the bits above. */
export function parseFlags(flags: string): number {
  if (typeof flags !== 'string' || !NODE_FLAGS.test(flags)) {
    throw sdError('EINVAL', `unknown flags ${flags}`, "use Node's, such as 'r', 'r+', 'w' or 'a'");
  }
  let mode = flags.includes('r') ? READ : WRITE | CREATE | (flags.includes('w') ? TRUNCATE : APPEND);
  if (flags.includes('+')) mode |= READ | WRITE;
  if (flags.includes('x')) mode |= EXCLUSIVE;
  if (flags.includes('s')) mode |= SYNC;
  return mode;
}
