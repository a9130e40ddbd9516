import { BLOCK_SIZE } from '../block/device.ts';

/** Card identification. */
export interface Cid {
  readonly manufacturerId: number;
  readonly oemId: string;
  readonly productName: string;
  /** As 'major.minor'. */
  readonly revision: string;
  readonly serialNumber: number;
  readonly year: number;
  /** From 1 to 12. */
  readonly month: number;
  /** The whole register, in hexadecimal. It is empty, and the rest means nothing, if the card withheld it. */
  readonly raw: string;
}

/** Card-specific data. */
export interface Csd {
  /** 1 for SDSC, 2 for SDHC and SDXC. */
  readonly version: number;
  readonly blockCount: number;
  /** The fastest clock that the card declares, in the mode it starts in. */
  readonly maxHz: number;
  /** Bit n is set if the card has the commands of class n. */
  readonly commandClasses: number;
  /** The card erases whole groups of this many blocks. */
  readonly eraseBlocks: number;
  readonly permanentWriteProtect: boolean;
  readonly temporaryWriteProtect: boolean;
  readonly raw: string;
}

/** Operating conditions. */
export interface Ocr {
  readonly highCapacity: boolean;
  readonly minVolts: number;
  readonly maxVolts: number;
  readonly raw: string;
}

/** Configuration. */
export interface Scr {
  /** Of the physical layer specification, such as '3.0'. */
  readonly specVersion: string;
  /** What erased bytes read as: 0 or 255. */
  readonly erasedByte: number;
  /** 0 for none, then the generation of content protection. */
  readonly security: number;
  readonly busWidths: readonly number[];
  readonly raw: string;
}

export interface Registers {
  cid: Cid;
  csd: Csd;
  ocr: Ocr;
  scr: Scr;
}

/** Each field's highest and lowest bit, numbered as in chapter 5 of the specification. */
type FieldTable<Name extends string> = Record<Name, readonly [high: number, low: number]>;

const CID_FIELDS = {
  MID: [127, 120],
  PRV_MAJOR: [63, 60],
  PRV_MINOR: [59, 56],
  PSN: [55, 24],
  MDT_YEAR: [19, 12],
  MDT_MONTH: [11, 8],
} as const;

const CSD_FIELDS = {
  CSD_STRUCTURE: [127, 126],
  TRAN_SPEED_VALUE: [102, 99],
  TRAN_SPEED_UNIT: [98, 96],
  CCC: [95, 84],
  READ_BL_LEN: [83, 80],
  C_SIZE_V1: [73, 62],
  C_SIZE_V2: [69, 48],
  C_SIZE_MULT: [49, 47],
  ERASE_BLK_EN: [46, 46],
  SECTOR_SIZE: [45, 39],
  WRITE_BL_LEN: [25, 22],
  PERM_WRITE_PROTECT: [13, 13],
  TMP_WRITE_PROTECT: [12, 12],
} as const;

const OCR_FIELDS = { CCS: [30, 30], VOLTAGE_WINDOW: [23, 15] } as const;

const SCR_FIELDS = {
  SD_SPEC: [59, 56],
  DATA_STAT_AFTER_ERASE: [55, 55],
  SD_SECURITY: [54, 52],
  SD_BUS_WIDTHS: [51, 48],
  SD_SPEC3: [47, 47],
  SD_SPEC4: [42, 42],
  SD_SPECX: [41, 38],
} as const;

const UNKNOWN_SCR: Scr = Object.freeze({
  specVersion: '',
  erasedByte: 0,
  security: 0,
  busWidths: Object.freeze([]),
  raw: '',
});

/** In tenths. */
const TRAN_SPEED_VALUES = [0, 10, 12, 13, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 70, 80];

function readFields<Name extends string>(bytes: Uint8Array, table: FieldTable<Name>): Record<Name, number> {
  const fields = {} as Record<Name, number>;
  for (const name in table) {
    const [high, low] = table[name];
    let value = 0;
    for (let bit = high; bit >= low; bit--) {
      value = value * 2 + ((bytes[bytes.length - 1 - (bit >> 3)] >> (bit & 7)) & 1);
    }
    fields[name] = value;
  }
  return fields;
}

function hex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
}

/** Makers pad with zeros and spaces, and fakes hold anything, so only printable ASCII is kept. */
function text(bytes: Uint8Array): string {
  return String.fromCharCode(...bytes.filter((byte) => byte >= 0x20 && byte < 0x7f)).trim();
}

/** Without `given`, stands in for a register that the card would not give. */
export function decodeCid(given?: Uint8Array): Cid {
  const bytes = given ?? new Uint8Array(16);
  const fields = readFields(bytes, CID_FIELDS);
  return Object.freeze({
    manufacturerId: fields.MID,
    oemId: text(bytes.subarray(1, 3)),
    productName: text(bytes.subarray(3, 8)),
    revision: `${fields.PRV_MAJOR}.${fields.PRV_MINOR}`,
    serialNumber: fields.PSN,
    year: 2000 + fields.MDT_YEAR,
    month: fields.MDT_MONTH,
    raw: given ? hex(given) : '',
  });
}

/** A card's size in 512-byte blocks, or 0 for a CSD of a version that SPI mode does not have. */
export function blockCountOf(csd: Uint8Array): number {
  const { CSD_STRUCTURE, C_SIZE_V1, C_SIZE_V2, C_SIZE_MULT, READ_BL_LEN } = readFields(csd, CSD_FIELDS);
  if (CSD_STRUCTURE === 1) return (C_SIZE_V2 + 1) * 1024;
  if (CSD_STRUCTURE !== 0) return 0;
  return Math.floor(((C_SIZE_V1 + 1) * 2 ** (C_SIZE_MULT + 2 + READ_BL_LEN)) / BLOCK_SIZE);
}

export function decodeCsd(bytes: Uint8Array): Csd {
  const fields = readFields(bytes, CSD_FIELDS);
  const sectorBlocks = (fields.SECTOR_SIZE + 1) * 2 ** Math.max(fields.WRITE_BL_LEN - 9, 0);
  return Object.freeze({
    version: fields.CSD_STRUCTURE + 1,
    blockCount: blockCountOf(bytes),
    maxHz: TRAN_SPEED_VALUES[fields.TRAN_SPEED_VALUE] * 10 ** (fields.TRAN_SPEED_UNIT + 4),
    commandClasses: fields.CCC,
    eraseBlocks: fields.ERASE_BLK_EN ? 1 : sectorBlocks,
    permanentWriteProtect: fields.PERM_WRITE_PROTECT === 1,
    temporaryWriteProtect: fields.TMP_WRITE_PROTECT === 1,
    raw: hex(bytes),
  });
}

export function decodeOcr(ocr: number): Ocr {
  const bytes = Uint8Array.of(ocr >>> 24, ocr >>> 16, ocr >>> 8, ocr);
  const { CCS, VOLTAGE_WINDOW: window } = readFields(bytes, OCR_FIELDS);
  // Each bit stands for a tenth of a volt, from 2.7 V up.
  return Object.freeze({
    highCapacity: CCS === 1,
    minVolts: window && (27 + 31 - Math.clz32(window & -window)) / 10,
    maxVolts: window && (28 + 31 - Math.clz32(window)) / 10,
    raw: hex(bytes),
  });
}

export function decodeScr(bytes?: Uint8Array): Scr {
  if (!bytes) return UNKNOWN_SCR;
  const fields = readFields(bytes, SCR_FIELDS);
  let specVersion = ['1.0', '1.1'][fields.SD_SPEC] ?? '2.0';
  if (fields.SD_SPEC3) specVersion = `${fields.SD_SPECX ? fields.SD_SPECX + 4 : fields.SD_SPEC4 + 3}.0`;
  return Object.freeze({
    specVersion,
    erasedByte: fields.DATA_STAT_AFTER_ERASE ? 0xff : 0,
    security: fields.SD_SECURITY,
    busWidths: Object.freeze([1, 4].filter((width) => fields.SD_BUS_WIDTHS & width)),
    raw: hex(bytes),
  });
}
