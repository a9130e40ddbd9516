import { parseSync, type types as t, traverse } from '@babel/core';
import { TRAPS } from './traps.ts';

/** What the module may take of a board's Storage. */
export const MAX_BYTES = 22_000;
const EXCERPT_LENGTH = 60;

/** Where `code` would meet a trap, one line for each place. */
export function findTraps(code: string): string[] {
  const faults: string[] = [];
  const traps = Object.entries(TRAPS);
  traverse(parseSync(code, { sourceType: 'script', configFile: false, babelrc: false }) as t.File, {
    enter(path) {
      const start = path.node.start as number;
      for (const [name, isTrap] of traps) {
        if (isTrap(path)) faults.push(`${name}: ${code.slice(start, start + EXCERPT_LENGTH).split('\n')[0]}`);
      }
    },
  });
  return faults;
}

export function findSizeFault(tokens: string): string[] {
  const bytes = tokens.length;
  return bytes > MAX_BYTES ? [`too large: ${bytes} bytes, and the limit is ${MAX_BYTES}`] : [];
}
