import type { Crc16 } from '../api.d.ts';
import { BLOCK_SIZE } from '../constants.ts';
import { E, process } from '../globals.ts';

const PIECE_SIZE = 64;

/**
 * CRC-16/XMODEM. Interpreted, it takes about half a second a block.
 * @rare
 */
function interpretedCrc(bytes: Uint8Array): number {
  let crc = 0;
  for (let x of bytes) {
    x ^= crc >> 8;
    x ^= x >> 4;
    crc = ((crc << 8) ^ (x << 12) ^ (x << 5) ^ x) & 0xffff;
  }
  return crc;
}

/** The same CRC in Thumb code, which every Cortex-M runs. */
const INSTRUCTIONS =
  '\x10\xb5' + //       push {r4, lr}     r0 is the address, r1 the length, and r2 the CRC so far
  '\x03\x78' + // next: ldrb r3, [r0]     x
  '\x14\x0a' + //       lsrs r4, r2, #8
  '\x63\x40' + //       eors r3, r4       x ^= crc >> 8
  '\x1c\x09' + //       lsrs r4, r3, #4
  '\x63\x40' + //       eors r3, r4       x ^= x >> 4
  '\x12\x02' + //       lsls r2, r2, #8
  '\x5a\x40' + //       eors r2, r3       crc = (crc << 8) ^ x
  '\x5b\x01' + //       lsls r3, r3, #5
  '\x5a\x40' + //       eors r2, r3       crc ^= x << 5
  '\xdb\x01' + //       lsls r3, r3, #7
  '\x5a\x40' + //       eors r2, r3       crc ^= x << 12
  '\x92\xb2' + //       uxth r2, r2
  '\x01\x30' + //       adds r0, #1
  '\x01\x39' + //       subs r1, #1
  '\xf0\xd1' + //       bne  next
  '\x10\x00' + //       movs r0, r2
  '\x10\xbd'; //        pop  {r4, pc}

/**
 * The CRC of a block in machine code, or the interpreted one on another processor.
 * @rare
 */
export function fastestCrc(): Crc16 {
  // Only ARM builds report this address.
  if (!process.memory(false).stackEndAddress) return interpretedCrc;
  // An odd entry point means Thumb.
  const machineCode = E.nativeCall(1, 'int(int,int,int)', INSTRUCTIONS);
  return (bytes) => {
    let address = E.getAddressOf(bytes, true);
    if (address) return machineCode(address, BLOCK_SIZE, 0);
    // With memory in fragments, the interpreter scatters an array. It is copied out a short piece at a time, since
    // `E.toFlatString` would defragment all memory, which takes seconds.
    const piece = new Uint8Array(PIECE_SIZE);
    address = E.getAddressOf(piece, true);
    if (!address) return interpretedCrc(bytes);
    let crc = 0;
    for (let at = 0; at < BLOCK_SIZE; at += PIECE_SIZE) {
      const part = bytes.subarray(at, at + PIECE_SIZE);
      piece.set(part);
      crc = machineCode(address, PIECE_SIZE, crc);
    }
    return crc;
  };
}
