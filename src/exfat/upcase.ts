import { decompose, foldCase } from '../io/text.ts';

const UNITS = 0x10000;
export const MAX_UPCASE_BYTES = 2 * UNITS;
/** In a compressed table, this and a count stand for that many units that are their own capitals. */
const UNCHANGED_RUN = 0xffff;
const ASCII = /^[\0-\x7f]*$/;

/** Nearly every volume has the same table, so they share one expansion of it. */
let latest: { stored: Buffer; capitals: Uint16Array } | undefined;

/** The capital of each UTF-16 unit, from a stored table. Units that it does not reach are their own. */
export function expandUpcaseTable(stored: Uint8Array): Uint16Array {
  if (!latest?.stored.equals(stored)) latest = { stored: Buffer.from(stored), capitals: expand(stored) };
  return latest.capitals;
}

function expand(stored: Uint8Array): Uint16Array {
  const capitals = new Uint16Array(UNITS);
  for (let unit = 0; unit < UNITS; unit++) capitals[unit] = unit;
  const word = (index: number): number => stored[2 * index] | (stored[2 * index + 1] << 8);
  const words = stored.length >> 1;
  for (let index = 0, unit = 0; index < words && unit < UNITS; index++) {
    if (word(index) === UNCHANGED_RUN && index + 1 < words) unit += word(++index);
    else capitals[unit++] = word(index);
  }
  return capitals;
}

/** Names that are equal after this are one name to every exFAT driver. */
export function upcase(name: string, capitals: Uint16Array): string {
  let result = '';
  for (let index = 0; index < name.length; index++) {
    result += String.fromCharCode(capitals[name.charCodeAt(index)]);
  }
  return result;
}

/** A key that is equal for names that the volume's table takes for one, and for those that FAT here would. */
export function foldWith(name: string, capitals: Uint16Array): string {
  // The specification fixes the first 128 units of every table.
  if (ASCII.test(name)) return name.toUpperCase();
  return foldCase(upcase(decompose(upcase(name, capitals)), capitals));
}
