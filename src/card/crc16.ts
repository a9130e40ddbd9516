const POLYNOMIAL = 0x1021;

/** Entry `256 * n + byte` is the CRC of that byte followed by `n` zero bytes. */
const TABLE = new Uint16Array(8 * 256);
for (let byte = 0; byte < 256; byte++) {
  let crc = byte << 8;
  for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? POLYNOMIAL : 0)) & 0xffff;
  TABLE[byte] = crc;
}
for (let entry = 256; entry < TABLE.length; entry++) {
  const shorter = TABLE[entry - 256];
  TABLE[entry] = (shorter << 8) ^ TABLE[shorter >> 8];
}

/** CRC-16/XMODEM of `length` bytes. Takes eight at a time. */
export function crc16(bytes: Uint8Array, start: number, length: number): number {
  let crc = 0;
  let i = start;
  const end = start + length;
  for (; i + 8 <= end; i += 8) {
    crc =
      TABLE[0x700 + (bytes[i] ^ (crc >> 8))] ^
      TABLE[0x600 + (bytes[i + 1] ^ (crc & 0xff))] ^
      TABLE[0x500 + bytes[i + 2]] ^
      TABLE[0x400 + bytes[i + 3]] ^
      TABLE[0x300 + bytes[i + 4]] ^
      TABLE[0x200 + bytes[i + 5]] ^
      TABLE[0x100 + bytes[i + 6]] ^
      TABLE[bytes[i + 7]];
  }
  for (; i < end; i++) crc = ((crc << 8) & 0xffff) ^ TABLE[bytes[i] ^ (crc >> 8)];
  return crc;
}
