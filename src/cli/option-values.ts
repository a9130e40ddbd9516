// Turn the text of an option into its value, for Commander.
import { InvalidArgumentError } from 'commander';
import type { Amount } from './commands/cat.ts';

export function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError('Give a whole number.');
  return Number(text);
}

export function byteCount(text: string): number {
  const [, digits, prefix = ''] = /^([1-9]\d{0,11})(?:([kmg])(?:i?b)?)?$/i.exec(text) ?? [];
  if (!digits) throw new InvalidArgumentError('Give a number of bytes, such as 4096, 32K or 16M.');
  return Number(digits) * 1024 ** ['', 'k', 'm', 'g'].indexOf(prefix.toLowerCase());
}

/** As tail takes it: 20 is the last twenty, and +20 is from the twentieth on. */
export function amount(text: string): Amount {
  const size = text.replace(/^[+-]/, '');
  return { count: /^\d+$/.test(size) ? Number(size) : byteCount(size), fromStart: text.startsWith('+') };
}

/** One of some words, in any case. */
export function oneOf(words: string[]): (text: string) => string {
  return (text) => {
    if (words.includes(text.toLowerCase())) return text.toLowerCase();
    throw new InvalidArgumentError(`Allowed choices are ${words.join(', ')}.`);
  };
}
