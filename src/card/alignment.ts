// Some cards answer a few bits late, so that what they send straddles our bytes.

export const NEVER_A_CRC = -1;
const DATA_ACCEPTED = 0x05;

/**
 * Puts right, in place, a block whose start bit came inside the byte `token`, so that its first bits are
 * there too. `tail` is the two bytes after it. Returns the CRC that the card sent.
 */
export function realign(
  token: number,
  bytes: Uint8Array,
  start: number,
  length: number,
  tail: number,
): number {
  const early = 7 - Math.clz32(~(token << 24));
  const mask = (1 << early) - 1;
  // The line is high after a block. This matters: a CRC alone accepts a block shifted over zero bits.
  if ((tail & mask) !== mask) return NEVER_A_CRC;
  let carried = token & mask;
  for (let i = start; i < start + length; i++) {
    const byte = bytes[i];
    bytes[i] = ((carried << 8) | byte) >> early;
    carried = byte & mask;
  }
  return ((carried << 16) | tail) >> early;
}

/** 'unclear' is an acceptance with no busy after it, or else a rejection seen from too early a bit. */
export type DataResponse = 'accepted' | 'unclear' | 'rejected';

/** The answer to a written block is three undefined bits and five of status, somewhere in four bytes. */
export function readDataResponse(rx: Uint8Array, at: number): DataResponse {
  let bits = (rx[at] << 24) | (rx[at + 1] << 16) | (rx[at + 2] << 8) | rx[at + 3];
  for (let late = 0; late <= 24; late++) {
    if (((bits >>> 24) & 0x1f) === DATA_ACCEPTED) {
      // A whole byte of it, since the R1 to a stray command can end in a few zeros too.
      const busyFollows = (bits & 0xff0000) === 0;
      return busyFollows || bits >>> 29 === 0 ? 'accepted' : 'unclear';
    }
    if (bits >= 0) break;
    bits = (bits << 1) | 1;
  }
  return 'rejected';
}
