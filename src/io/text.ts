import { lazy } from './lazy.ts';

const ASCII = /^[\0-\x7f]*$/;

/**
 * What macOS composes and decomposes. Unicode would also replace one character with another, such as the ohm sign
 * with an omega, which no file system does.
 */
const COMPOSABLE = /[^\u0374\u037e\u0387\u2000-\u2fff\uf900-\ufaff\u{2f800}-\u{2faff}]+/gu;

/** A name with its accents joined to their letters, as macOS needs to find it on a card. */
export function compose(name: string): string {
  return name.replace(COMPOSABLE, (part) => part.normalize('NFC'));
}

export function decompose(name: string): string {
  return name.replace(COMPOSABLE, (part) => part.normalize('NFD'));
}

/** A key that is equal for names which differ only in case, or in how their accents are composed. */
export function foldCase(name: string): string {
  if (ASCII.test(name)) return name.toUpperCase();
  let key = '';
  for (const letter of compose(name)) {
    const upper = letter.toUpperCase();
    // As on Windows, a letter matches only its own capital: "ß" is not "SS", nor the micro sign a Greek mu.
    key += upper.toLowerCase() === letter || letter === 'ς' ? upper : letter;
  }
  return key;
}

/** The text of a short name's bytes. */
export function fromCodePage(bytes: number[], codePage: number): string {
  const text = String.fromCharCode(...bytes);
  return ASCII.test(text) ? text : lazy.iconv().decode(Buffer.from(bytes), `cp${codePage}`);
}
