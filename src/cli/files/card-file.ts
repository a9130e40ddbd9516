import { BLOCK_SIZE } from '../../block/device.ts';
import type { FileHandle, Volume } from '../../index.ts';
import { hasCode, isBadBlock } from '../../io/errors.ts';

/** Large enough to run at the speed of the wire. */
export const CHUNK_BYTES = 64 * 1024;

export interface ReadOptions {
  start?: number;
  /** The first byte that is not read. */
  end?: number;
  /** With this and `end`, damage is no error, and is told of here. A block that cannot be read gives zeros. */
  onLost?: (position: number, length: number) => void;
}

/** Whether a read failed because of the card's or the volume's state at that place in the file. */
export function isDamage(error: unknown): boolean {
  return isBadBlock(error) || hasCode(error, 'EUCLEAN');
}

async function readAt(file: FileHandle, position: number, length: number): Promise<Uint8Array> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

export async function* readCardFile(
  volume: Volume,
  path: string,
  { start = 0, end = Number.POSITIVE_INFINITY, onLost }: ReadOptions = {},
): AsyncGenerator<Uint8Array> {
  const file = await volume.open(path);
  try {
    /** Up to here, where a chunk has failed, each block is read by itself. */
    let suspectEnd = 0;
    for (let position = start; position < end; ) {
      const length = Math.min(position < suspectEnd ? BLOCK_SIZE : CHUNK_BYTES, end - position);
      let chunk: Uint8Array;
      try {
        chunk = await readAt(file, position, length);
      } catch (error) {
        if (!onLost || !isDamage(error)) throw error;
        if (length > BLOCK_SIZE) {
          suspectEnd = position + length;
          continue;
        }
        // Nothing can be found beyond a break in the file's chain, or the end of a short image.
        if (!isBadBlock(error)) return onLost(position, end - position);
        chunk = new Uint8Array(length);
        onLost(position, length);
      }
      if (chunk.length === 0) return;
      position += chunk.length;
      yield chunk;
    }
  } finally {
    await file.close();
  }
}
