import { describe, expect, it } from 'vitest';
import { blockCountOf, decodeCid, decodeCsd, decodeOcr, decodeScr } from './registers.ts';

const bytes = (hex) => Buffer.from(hex, 'hex');

/** A CSD of zeros but for the given `[lowest bit, value]` fields. */
function csdWith(...fields) {
  const value = fields.reduce((sum, [low, field]) => sum | (BigInt(field) << BigInt(low)), 0n);
  return bytes(value.toString(16).padStart(32, '0'));
}

describe('CSD', () => {
  it('decodes a real 512 MB card', () => {
    expect(decodeCsd(bytes('005e00325f5983d2edb77f8f964000f7'))).toEqual({
      version: 1,
      blockCount: 1_002_496,
      maxHz: 25_000_000,
      commandClasses: 0x5f5,
      eraseBlocks: 1,
      permanentWriteProtect: false,
      temporaryWriteProtect: false,
      raw: '005e00325f5983d2edb77f8f964000f7',
    });
  });

  it('uses all 22 bits of the size of a real 64 GB card', () => {
    const csd = decodeCsd(bytes('400e00325b590001dcff7f800a4040f1'));
    expect(csd).toMatchObject({ version: 2, blockCount: 125_042_688, commandClasses: 0x5b5 });
  });

  it('counts 512-byte blocks on cards whose own are longer', () => {
    expect(blockCountOf(csdWith([80, 10], [62, 0xeaf], [47, 7]))).toBe(3_850_240);
    expect(blockCountOf(csdWith([80, 11], [62, 0xfff], [47, 7]))).toBe(2 ** 23);
  });

  it('reaches 2 TB, and knows no later version', () => {
    expect(blockCountOf(csdWith([126, 1], [48, 0x3fffff]))).toBe(2 ** 32);
    expect(blockCountOf(csdWith([126, 2], [48, 1]))).toBe(0);
  });

  it('gives the erase group and the write protection', () => {
    expect(decodeCsd(csdWith([39, 31], [22, 10], [13, 1]))).toMatchObject({
      eraseBlocks: 64,
      permanentWriteProtect: true,
      temporaryWriteProtect: false,
    });
    expect(decodeCsd(csdWith([12, 1])).temporaryWriteProtect).toBe(true);
  });
});

describe('CID', () => {
  it('decodes each field, with an unsigned serial number', () => {
    expect(decodeCid(bytes('035344534333324780fedcba98014a01'))).toMatchObject({
      manufacturerId: 3,
      oemId: 'SD',
      productName: 'SC32G',
      revision: '8.0',
      serialNumber: 0xfedcba98,
      year: 2020,
      month: 10,
    });
  });

  it('takes a maker of zero, and keeps control characters out of names', () => {
    const cid = decodeCid(bytes('0000001b41422000000000000000c101'));
    expect(cid).toMatchObject({ manufacturerId: 0, oemId: '', productName: 'AB' });
  });
});

it('decodes the OCR', () => {
  expect(decodeOcr(0xc0ff8000)).toEqual({
    highCapacity: true,
    minVolts: 2.7,
    maxVolts: 3.6,
    raw: 'c0ff8000',
  });
  expect(decodeOcr(0x80300000)).toMatchObject({ highCapacity: false, minVolts: 3.2, maxVolts: 3.4 });
});

it.each([
  ['00a5000000000000', '1.0', 0xff],
  ['0125000000000000', '1.1', 0],
  ['0235000000000000', '2.0', 0],
  ['0235800000000000', '3.0', 0],
  ['0245840000000000', '4.0', 0],
  ['0245848700000000', '6.0', 0],
])('decodes the SCR %s as version %s', (hex, specVersion, erasedByte) => {
  expect(decodeScr(bytes(hex))).toMatchObject({ specVersion, erasedByte, busWidths: [1, 4] });
});
