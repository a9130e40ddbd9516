import { sdError } from '../../src/io/errors.ts';
import { closingByte } from './crc.ts';

/** 'sdsc-v1' predates CMD8. Both 'sdsc' kinds take byte addresses, and the others block numbers. */
export type SimCardKind = 'sdsc-v1' | 'sdsc' | 'sdhc' | 'sdxc';

/** A field's highest bit, its width and its value, as in the tables of the specification. */
type Field = [top: number, width: number, value: number];

const GIB_BLOCKS = 2 ** 21;
const MOST_BLOCKS: Record<SimCardKind, number> = {
  'sdsc-v1': 4 * GIB_BLOCKS,
  sdsc: 4 * GIB_BLOCKS,
  sdhc: 32 * GIB_BLOCKS,
  sdxc: 2048 * GIB_BLOCKS,
};

export function usualKind(blocks: number): SimCardKind {
  if (blocks <= 2 * GIB_BLOCKS) return 'sdsc';
  return blocks <= MOST_BLOCKS.sdhc ? 'sdhc' : 'sdxc';
}

function pack(length: number, fields: Field[]): Uint8Array {
  const bytes = new Uint8Array(length);
  for (const [top, width, value] of fields) {
    for (let i = 0; i < width; i++) {
      const bit = top - width + 1 + i;
      bytes[length - 1 - (bit >> 3)] |= (Math.floor(value / 2 ** i) % 2) << (bit & 7);
    }
  }
  return bytes;
}

function sealed(fields: Field[]): Uint8Array {
  const bytes = pack(16, fields);
  bytes[15] = closingByte(bytes, 15);
  return bytes;
}

function ascii(top: number, text: string): Field[] {
  return [...text].map((letter, at) => [top - 8 * at, 8, letter.charCodeAt(0)]);
}

/** What a card says about itself. */
export class Registers {
  readonly kind: SimCardKind;
  readonly highCapacity: boolean;
  /** The size asked for, rounded up to one that a CSD can state. */
  readonly blockCount: number;
  /** READ_BL_LEN: over 9 on byte-addressed cards of more than 1 GiB. */
  readonly blockLengthBits: number;
  readonly #unit: number;
  readonly #serial: number;

  constructor(kind: SimCardKind, blocks: number, serial: number, round = Math.ceil) {
    if (blocks > MOST_BLOCKS[kind]) {
      const limit = `${MOST_BLOCKS[kind] / GIB_BLOCKS} GiB`;
      throw sdError('EINVAL', `a card of kind '${kind}' holds at most ${limit}, not ${blocks * 512} bytes`);
    }
    this.kind = kind;
    this.highCapacity = kind === 'sdhc' || kind === 'sdxc';
    this.#serial = serial;
    this.#unit = this.highCapacity ? 1024 : 4;
    while (!this.highCapacity && blocks > 4096 * this.#unit) this.#unit *= 2;
    this.blockCount = Math.max(round(blocks / this.#unit), 1) * this.#unit;
    this.blockLengthBits = this.highCapacity ? 9 : Math.max(9, Math.log2(this.#unit));
  }

  /** Version 1.0 cards have no CMD6. */
  get switchable(): boolean {
    return this.kind !== 'sdsc-v1';
  }

  cid(): Uint8Array {
    return sealed([
      [127, 8, 0], // MID: no maker's
      ...ascii(119, 'JS'), // OID
      ...ascii(103, 'SIMSD'), // PNM
      [63, 8, 0x10], // PRV 1.0
      [55, 32, this.#serial], // PSN
      [19, 8, 24], // MDT: years since 2000
      [11, 4, 6], // MDT: month
    ]);
  }

  csd(highSpeed: boolean, writeProtected: boolean): Uint8Array {
    const size = this.blockCount / this.#unit - 1;
    const layout: Field[] = this.highCapacity
      ? [
          [127, 2, 1], // CSD_STRUCTURE
          [69, 22, size], // C_SIZE
        ]
      : [
          [79, 1, 1], // READ_BL_PARTIAL
          [73, 12, size], // C_SIZE
          [61, 12, 0xdb6], // the four supply currents
          [49, 3, Math.log2(this.#unit) + 7 - this.blockLengthBits], // C_SIZE_MULT
        ];
    return sealed([
      ...layout,
      [119, 8, 0x0e], // TAAC: 1 ms
      [103, 8, highSpeed ? 0x5a : 0x32], // TRAN_SPEED
      [95, 12, this.switchable ? 0x5b5 : 0x1b5], // CCC
      [83, 4, this.blockLengthBits], // READ_BL_LEN
      [46, 1, 1], // ERASE_BLK_EN
      [45, 7, 0x7f], // SECTOR_SIZE
      [28, 3, 2], // R2W_FACTOR
      [25, 4, this.blockLengthBits], // WRITE_BL_LEN
      [12, 1, Number(writeProtected)], // TMP_WRITE_PROTECT
    ]);
  }

  scr(erasesToOnes: boolean): Uint8Array {
    return pack(8, [
      [59, 4, this.switchable ? 2 : 0], // SD_SPEC
      [55, 1, Number(erasesToOnes)], // DATA_STAT_AFTER_ERASE
      [51, 4, 0b0101], // SD_BUS_WIDTHS
      [47, 1, Number(this.kind === 'sdxc')], // SD_SPEC3
    ]);
  }

  sdStatus(): Uint8Array {
    const allocationUnit = this.highCapacity ? 9 : 6; // 4 MiB or 512 KiB
    return pack(64, this.switchable ? [[431, 4, allocationUnit]] : []);
  }

  /** The answer to CMD6. `chosen` has the function of each group from 1 to 6, or 15 for a refusal. */
  switchStatus(chosen: number[], offersHighSpeed: boolean): Uint8Array {
    return pack(64, [
      [511, 16, chosen.includes(15) ? 0 : 100], // mA
      ...chosen.flatMap((choice, group): Field[] => [
        [415 + 16 * group, 16, group === 0 && offersHighSpeed ? 0x8003 : 0x8001],
        [379 + 4 * group, 4, choice],
      ]),
    ]);
  }
}
