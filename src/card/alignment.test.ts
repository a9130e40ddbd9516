import { describe, expect, it } from 'vitest';
import { patternBytes } from '../../test/support/images.ts';
import { readDataResponse, realign } from './alignment.ts';
import { crc16 } from './crc16.ts';

const SHIFTS = [0, 1, 2, 3, 4, 5, 6, 7];

/** `bytes` as they arrive `shift` bits late, on a line that is high before and after. */
function late(bytes, shift) {
  const line = [0xff, ...bytes, 0xff];
  return Uint8Array.from(line.slice(1), (byte, i) => ((line[i] << 8) | byte) >> shift);
}

describe('the response to a written block', () => {
  const read = (response, shift, next) => readDataResponse(late([response, next, next], shift), 0);

  it.each([0, 1, 2, 3, 4, 5, 6, 7])('is read at every shift, with %i in its unused bits', (unused) => {
    for (const shift of SHIFTS) {
      expect(read((unused << 5) | 0x05, shift, 0)).toBe('accepted');
      expect(read((unused << 5) | 0x05, shift, 0xff)).not.toBe('rejected');
      for (const refusal of [0x0b, 0x0d]) {
        for (const next of [0, 0xff]) expect(read((unused << 5) | refusal, shift, next)).not.toBe('accepted');
      }
    }
  });

  it('is unclear where a late refusal and an acceptance with no busy look alike', () => {
    expect([read(0xcb, 1, 0xff), read(0xe5, 0, 0xff)]).toEqual(['unclear', 'unclear']);
    expect([read(0xeb, 0, 0xff), read(0x0b, 0, 0xff), read(0x05, 0, 0xff)]).toEqual([
      'rejected',
      'rejected',
      'accepted',
    ]);
  });

  it('is found after filler, and not in a stuck line', () => {
    expect(readDataResponse(Uint8Array.of(0xff, 0xff, 0xe5, 0), 0)).toBe('accepted');
    expect(readDataResponse(Uint8Array.of(0xff, 0xff, 0xff, 0xff), 0)).toBe('rejected');
    expect(readDataResponse(Uint8Array.of(0, 0, 0, 0), 0)).toBe('rejected');
  });
});

describe('a block that starts inside a byte', () => {
  function receive(token, rest) {
    const block = rest.slice(0, 512);
    const sound = realign(token, block, 0, 512, rest[512] * 256 + rest[513]) === crc16(block, 0, 512);
    return sound ? Buffer.from(block) : undefined;
  }
  const withCrc = (data) => Uint8Array.of(...data, crc16(data, 0, 512) >> 8, crc16(data, 0, 512));

  it.each(SHIFTS.slice(1))('is put right when %i bits late', (shift) => {
    for (const data of [patternBytes(512), Buffer.alloc(512), Buffer.alloc(512, 0xff)]) {
      const wire = late([0xfe, ...withCrc(data)], shift);
      expect(receive(wire[1], wire.slice(2))).toEqual(data);
    }
  });

  it('is not made out of a sound block whose token lost a bit', () => {
    for (let seed = 1; seed <= 50; seed++) {
      expect(receive(0xfc, withCrc(patternBytes(512, seed)))).toBeUndefined();
    }
  });

  it('is not made out of an error token or a line stuck low', () => {
    for (let token = 0; token < 32; token++)
      expect(receive(token, new Uint8Array(514).fill(0xff))).toBeUndefined();
    expect(receive(0, new Uint8Array(514))).toBeUndefined();
  });
});
