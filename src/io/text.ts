import iconv from 'iconv-lite';

const ASCII = /^[\0-\x7f]*$/;

/** A key that is equal for names which differ only in case, or in how their accents are composed. */
export function foldCase(name: string): string {
  if (ASCII.test(name)) return name.toUpperCase();
  let key = '';
  for (const letter of name.normalize('NFC')) {
    const upper = letter.toUpperCase();
    // As on Windows, "ß" is not "SS" and a dotless "ı" is not "I": such names are different words.
    key += upper.length === letter.length && ASCII.test(upper) === ASCII.test(letter) ? upper : letter;
  }
  return key;
}

/** The text of a short name's bytes. */
export function fromCodePage(bytes: number[], codePage: number): string {
  const text = String.fromCharCode(...bytes);
  return ASCII.test(text) ? text : iconv.decode(Buffer.from(bytes), `cp${codePage}`);
}
