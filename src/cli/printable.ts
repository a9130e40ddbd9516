import { StringDecoder } from 'node:string_decoder';

// Control characters, line separators, lone surrogates, and the marks that reverse the direction of text.
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

function hex(character: string, digits: number): string {
  return character.charCodeAt(0).toString(16).padStart(digits, '0');
}

/** One line of text that a terminal shows and does not obey. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (each) => (each <= '\xff' ? `\\x${hex(each, 2)}` : `\\u${hex(each, 4)}`));
}

/** JSON that is as safe to show, and parses to the same value. */
export function printableJson(value: unknown): string {
  // A line break in a string is escaped already, so any that is left is layout.
  const escaped = (each: string): string => (each === '\n' ? each : `\\u${hex(each, 4)}`);
  return JSON.stringify(value, undefined, 2).replace(UNPRINTABLE, escaped);
}

/** Text for a screen: tabs and line ends are kept, and other control characters are spelled out. */
export async function* printableText(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const decoder = new StringDecoder();
  const escaped = (text: string): string => text.replace(/\r\n/g, '\n').replace(/[^\t\n]+/g, printable);
  let held = '';
  for await (const chunk of chunks) {
    const text = held + decoder.write(Buffer.from(chunk));
    held = text.endsWith('\r') ? '\r' : '';
    yield escaped(held ? text.slice(0, -1) : text);
  }
  yield escaped(held + decoder.end());
}
