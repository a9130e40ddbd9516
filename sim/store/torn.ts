import { BLOCK_BYTES } from './store.ts';

export const TEARS = ['zeros', 'ones', 'noise', 'half'] as const;

/** What a block holds if the power fails while it is programmed. `half` is the new first half and the old second. */
export type Tear = (typeof TEARS)[number];

/** The same data always tears in the same way, so that a failure can be replayed. */
export function tornBlock(tear: Tear, old: Uint8Array, data: Uint8Array): Uint8Array {
  const bytes = new Uint8Array(BLOCK_BYTES);
  if (tear === 'ones') bytes.fill(0xff);
  if (tear === 'half') {
    bytes.set(old);
    bytes.set(data.subarray(0, BLOCK_BYTES / 2));
  }
  if (tear === 'noise') {
    let state = data.reduce((hash, byte) => Math.imul(hash ^ byte, 0x01000193), 0x811c9dc5) | 1;
    for (let at = 0; at < BLOCK_BYTES; at++) {
      state ^= state << 13;
      state ^= state >>> 17;
      state ^= state << 5;
      bytes[at] = state;
    }
  }
  return bytes;
}
