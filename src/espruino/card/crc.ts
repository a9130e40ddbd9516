import type { Crc16 } from '../api.d.ts';
import { BLOCK_SIZE } from '../constants.ts';
import { E, process } from '../globals.ts';

/** CRC-16/XMODEM. Interpreted, it takes about half a second a block. */
function interpretedCrc(bytes: Uint8Array): number {
  let crc = 0;
  for (let x of bytes) {
    x ^= crc >> 8;
    x ^= x >> 4;
    crc = ((crc << 8) ^ (x << 12) ^ (x << 5) ^ x) & 0xffff;
  }
  return crc;
}

/** The same CRC of a block in Thumb code that every Cortex-M runs, or the interpreted one on another processor. */
export function fastestCrc(): Crc16 {
  // Only ARM builds report this address.
  if (!process.memory(false).stackEndAddress) return interpretedCrc;
  const instructions = new Uint16Array([
    0xb510, //       push {r4, lr}     r0 is the address, and r1 the length
    0x2200, //       movs r2, #0       crc
    0x7803, // next: ldrb r3, [r0]     x
    0x0a14, //       lsrs r4, r2, #8
    0x4063, //       eors r3, r4       x ^= crc >> 8
    0x091c, //       lsrs r4, r3, #4
    0x4063, //       eors r3, r4       x ^= x >> 4
    0x0212, //       lsls r2, r2, #8
    0x405a, //       eors r2, r3       crc = (crc << 8) ^ x
    0x015b, //       lsls r3, r3, #5
    0x405a, //       eors r2, r3       crc ^= x << 5
    0x01db, //       lsls r3, r3, #7
    0x405a, //       eors r2, r3       crc ^= x << 12
    0xb292, //       uxth r2, r2
    0x3001, //       adds r0, #1
    0x3901, //       subs r1, #1
    0xd1f0, //       bne  next
    0x0010, //       movs r0, r2
    0xbd10, //       pop  {r4, pc}
  ]);
  // An odd entry point means Thumb.
  const machineCode = E.nativeCall(1, 'int(int,int)', E.toString(new Uint8Array(instructions.buffer)));
  return (bytes) => {
    // With memory in fragments, the interpreter stores an array in pieces. This gathers them, if it can.
    const whole = E.getAddressOf(bytes, true) ? bytes : E.toFlatString(bytes);
    const address = E.getAddressOf(whole, true);
    return address ? machineCode(address, BLOCK_SIZE) : interpretedCrc(bytes);
  };
}
