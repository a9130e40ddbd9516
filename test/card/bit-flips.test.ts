// One flipped bit, anywhere on either wire, on the strict profile. CARD_SWEEP=full tries every byte.
import { SdCard } from 'sdcard-fs/blocking';
import { MemoryDevice, SimBus, SimCard } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { blocks } from './rig.ts';

const FULL = process.env.CARD_SWEEP === 'full';
const FIRST = 2;
const SPAN = 8;
const CONTENTS = {
  random: blocks(SPAN, 1),
  zeros: Buffer.alloc(SPAN * 512),
  ones: Buffer.alloc(SPAN * 512, 0xff),
};

/** A card behind a wire that flips one bit, and counts the bytes that cross it. */
class NoisyRig {
  store = new MemoryDevice(2048);
  sim = new SimCard({
    profile: 'strict',
    store: {
      blockCount: this.store.blockCount,
      read: (block, into) => this.store.read(block, into),
      write: (block, data) => {
        check(block >= FIRST && block < FIRST + 2, `block ${block} was written`);
        this.store.write(block, data);
      },
    },
  });
  bus = new SimBus();
  #flip = { at: -1, bit: 0 };
  #sent = [];

  constructor(wire) {
    const port = this.bus.port(this.sim);
    const transfer = (tx, rx, hz) => {
      const { at, bit } = this.#flip;
      const mask = at >= 0 && at < tx.length ? 1 << bit : 0;
      this.#flip.at -= tx.length;
      port.device.transfer(mask && wire === 'MOSI' ? tx.with(at, tx[at] ^ mask) : tx, rx, hz);
      if (mask && wire === 'MISO') rx[at] ^= mask;
      if (at === Number.POSITIVE_INFINITY) this.#sent.push(...tx.map((byte, i) => byte & rx[i]));
    };
    this.open = () => SdCard.open({ ...port, device: { ...port.device, transfer } });
  }

  /** Runs `job` once with no flip, and returns each byte that crossed, with the two wires merged. */
  record(job) {
    this.flipping({ at: Number.POSITIVE_INFINITY, bit: 0 }, job);
    return this.#sent;
  }

  flipping(flip, job) {
    this.#flip = { ...flip };
    const result = job();
    this.#flip.at = -1;
    return result;
  }
}

/**
 * Long runs of filler or busy are all alike inside. So the full sweep flips one bit of each byte there, and
 * all eight elsewhere. The quick one flips a bit of each byte at the edge of a run, and of a few others.
 */
function flipsIn(bytes) {
  const isLevel = (at) => bytes[at] === 0 || bytes[at] === 0xff;
  const varies = (at, reach) =>
    bytes.slice(Math.max(at - reach, 0), at + reach + 1).some((byte) => byte !== bytes[at]);
  return bytes.flatMap((_, at) => {
    if (FULL && varies(at, 32)) return [0, 1, 2, 3, 4, 5, 6, 7].map((bit) => ({ at, bit }));
    const atEdge = varies(at, 2) && [-2, -1, 0, 1, 2].some((by) => isLevel(at + by));
    return FULL || atEdge || at % 41 === 0 ? [{ at, bit: (at + (at >> 3)) % 8 }] : [];
  });
}

/** `prepare` gives a job and a judge of its result. Returns the retries that the flips cost. */
function sweep(wire, prepare) {
  const rig = new NoisyRig(wire);
  let retries = 0;
  const flips = flipsIn(rig.record(prepare(rig).job));
  for (const flip of flips) {
    try {
      const { job, judge } = prepare(rig);
      retries += judge(rig.flipping(flip, job)).retries;
    } catch (cause) {
      throw new Error(`bit ${flip.bit} of byte ${flip.at}: ${cause.message}`, { cause });
    }
  }
  if (process.env.SHOW_FIGURES) console.log(wire, flips.length, 'flips');
  return retries;
}

function check(condition, what) {
  if (!condition) throw new Error(what);
}

describe.each(['MISO', 'MOSI'])('a flipped bit on %s', { timeout: FULL ? 3_600_000 : undefined }, (wire) => {
  describe.each([1, 2])('with %i blocks in hand', (count) => {
    const part = (bytes) => bytes.subarray(FIRST * 512, (FIRST + count) * 512);

    it.each(Object.keys(CONTENTS))('does not spoil a read of %s', (name) => {
      const retries = sweep(wire, ({ store, open }) => {
        store.write(0, CONTENTS[name]);
        const card = open();
        const bytes = Buffer.alloc(count * 512, 0xa5);
        const judge = () => {
          check(bytes.equals(part(CONTENTS[name])), 'wrong data was returned');
          card.read(0, bytes);
          check(bytes.equals(CONTENTS[name].subarray(0, bytes.length)), 'the next read was wrong');
          return card;
        };
        return { job: () => card.read(FIRST, bytes), judge };
      });
      expect(retries).toBeGreaterThan(5);
    });

    it('does not spoil a write', () => {
      const wanted = Buffer.from(CONTENTS.random);
      part(wanted).set(blocks(count, 2));
      const stored = Buffer.alloc(wanted.length);
      const retries = sweep(wire, ({ store, open }) => {
        store.write(0, CONTENTS.random);
        const card = open();
        const judge = () => {
          store.read(0, stored);
          check(stored.equals(wanted), 'wrong data was stored');
          return card;
        };
        return { job: () => card.write(FIRST, part(wanted)), judge };
      });
      expect(retries).toBeGreaterThan(3);
    });
  });

  it('does not stop a start-up, change what it finds or leave the CRC off', () => {
    let first;
    const retries = sweep(wire, ({ sim, open }) => {
      sim.remove();
      sim.insert();
      const judge = (card) => {
        const found = JSON.stringify([card.type, card.hz, card.crc, card.csd, card.cid, card.scr]);
        first ??= found;
        check(found === first && card.crc === 'on', `it found ${found}`);
        // The strict card sends a true CRC only while its own check is on.
        card.read(FIRST, new Uint8Array(512));
        return card;
      };
      return { job: open, judge };
    });
    expect(retries).toBeGreaterThan(5);
  });
});
