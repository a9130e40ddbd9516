import { BLOCK_SIZE } from '../block/device.ts';
import { readUint } from '../io/bytes.ts';
import type { Geometry } from './geometry.ts';

/** How many links are looked at. Nearly every link of a real FAT is free, an end, or leads close by. */
const SAMPLES = 32;
const CLOSE_BY = 512;

/** Whether a block of the FAT is erased flash or noise. Zeros are not, since free space looks the same. */
export function looksTorn({ bits, endMark, fatStart }: Geometry, block: number, bytes: Uint8Array): boolean {
  if (bytes.every((byte) => byte === 0xff)) return true;
  const firstBit = (block - fatStart) * BLOCK_SIZE * 8;
  const first = Math.ceil(firstBit / bits);
  for (let cluster = first, likely = 0; cluster < first + SAMPLES; cluster++) {
    const bit = cluster * bits - firstBit;
    const link = (readUint(bytes, bit >> 3, Math.ceil(bits / 8)) >>> (bit & 7)) & endMark;
    if (link === 0 || link >= endMark - 8 || Math.abs(link - cluster) < CLOSE_BY) likely++;
    if (likely > SAMPLES / 2) return false;
  }
  return true;
}
