import { posix } from 'node:path';
import type { Listed } from '../../volume/tree.ts';
import { decoded, toEncoding } from '../calls/arguments.ts';
import { EntryKind } from '../calls/stats.ts';

/** An entry of a directory. */
export class Dirent<Name extends string | Buffer = string> extends EntryKind {
  name: Name;
  /** The path of its directory. */
  parentPath: string;

  /** @internal */
  constructor(name: Name, parentPath: string, isDirectory: boolean) {
    super(isDirectory);
    this.name = name;
    this.parentPath = parentPath;
  }

  /** @deprecated Node 20's name for `parentPath`. */
  get path(): string {
    return this.parentPath;
  }
}

export type NameEncoder = (name: string) => string | Buffer;

export function nameEncoder(option: unknown): NameEncoder {
  const encoding = toEncoding(option);
  const isPlain = option !== 'buffer' && (encoding ?? 'utf8') === 'utf8';
  return isPlain ? (name) => name : (name) => decoded(Buffer.from(name), encoding);
}

export function toDirent(top: string, listed: Listed, encode: NameEncoder): Dirent<string | Buffer> {
  return new Dirent(encode(listed.name), listed.within ? posix.join(top, listed.within) : top, listed.dir);
}
