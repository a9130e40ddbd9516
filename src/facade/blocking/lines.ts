import { StringDecoder } from 'node:string_decoder';
import { toEncoding, toInteger, toTextOptions } from '../calls/arguments.ts';
import type { FileBase } from '../file/file-base.ts';

const CHUNK_BYTES = 65536;
const LINE_END = /\r\n|\n|\r/;

/** The lines of a file, split as `node:readline` splits them. */
export function* linesOf(file: FileBase<'blocking'>, options: unknown): IterableIterator<string> {
  const { encoding, start, end, autoClose = true } = toTextOptions(options);
  const decoder = new StringDecoder(toEncoding(encoding));
  const buffer = Buffer.alloc(CHUNK_BYTES);
  let position = start === undefined ? null : toInteger('start', start);
  let left =
    end === undefined || end === Infinity
      ? Infinity
      : toInteger('end', end, position ?? 0) + 1 - (position ?? 0);
  let partial = '';
  let afterReturn = false;
  try {
    for (;;) {
      const { bytesRead } = file.read(buffer, 0, Math.min(CHUNK_BYTES, left), position);
      if (bytesRead === 0) break;
      left -= bytesRead;
      if (position !== null) position += bytesRead;
      const text = decoder.write(buffer.subarray(0, bytesRead));
      const lines = text.slice(afterReturn && text.startsWith('\n') ? 1 : 0).split(LINE_END);
      afterReturn = text.endsWith('\r');
      lines[0] = partial + lines[0];
      partial = lines.pop() as string;
      yield* lines;
    }
    partial += decoder.end();
    if (partial) yield partial;
  } finally {
    if (autoClose) file.close();
  }
}
