// The Espruino module. api.d.ts describes it, and scripts/espruino/ builds it into one file.
import type { ConnectOptions, Pin, Spi } from './api.d.ts';
import { insist } from './arguments.ts';
import { abandon } from './card/blocks.ts';
import { fastestCrc } from './card/crc.ts';
import { fillerBlock } from './card/link.ts';
import { startCard } from './card/start.ts';
import { FIRST_CLUSTER, SLOW_HZ, UNKNOWN } from './constants.ts';
import { mount } from './fat/mount.ts';
import { E } from './globals.ts';
import { card, type Fat, fat, makeCurrent } from './state.ts';
import { FatVolume } from './volume.ts';

/** The interpreter sets the pace, so a faster clock would gain little. */
const DEFAULT_HZ = 4_000_000;
const SLOWEST_HZ = 10_000;
const FASTEST_HZ = 25_000_000;
const CRC_OF_FILLER_BLOCK = 0x7fa1;

export function connect(spi: Spi, chipSelect: Pin, given?: ConnectOptions): FatVolume {
  const options = given ?? {};
  const restore = options.restore;
  const maxHz = options.maxHz ?? DEFAULT_HZ;
  insist(
    spi && typeof spi.send === 'function' && chipSelect && chipSelect.mode,
    'connect takes an SPI bus and a pin',
  );
  const known = 'sck, miso, mosi, maxHz, crc, restore';
  for (const name of Object.keys(options)) {
    insist(known.split(', ').includes(name), name + ' is none of ' + known);
  }
  insist(typeof maxHz === 'number' && maxHz >= SLOWEST_HZ, 'maxHz must be ' + SLOWEST_HZ + ' or more');
  insist(!restore || typeof restore === 'object', 'restore must be options for SPI.setup');
  const crc = options.crc;
  insist(
    !crc ||
      crc === true ||
      (typeof crc === 'function' && crc(E.toUint8Array(fillerBlock)) === CRC_OF_FILLER_BLOCK),
    'crc must be true or a function for CRC-16/XMODEM',
  );

  chipSelect.write(true);
  chipSelect.mode('output');
  makeCurrent({
    card: {
      // The interpreter finds a property by going through them in order.
      exchange: spi.send.bind(spi),
      fault: '',
      dataCrc: crc === true ? fastestCrc() : crc,
      failures: 0,
      spi,
      transmit: spi.write.bind(spi),
      setChipSelect: chipSelect.write.bind(chipSelect),
      otherSetup: restore,
      pins: { sck: options.sck, miso: options.miso, mosi: options.mosi },
      hz: Math.min(maxHz, SLOW_HZ),
      plainReplies: [],
      frames: [],
      silences: 0,
      streamFailures: 0,
    },
    pages: [],
    queue: [],
    orphans: [],
    held: [],
    jobs: [],
    inUse: 0,
    freeCount: UNKNOWN,
    searchFrom: FIRST_CLUSTER,
    fullGroups: 0,
  } as unknown as Fat);
  try {
    if (startCard()) fat.readOnlyBecause = 'card is write-protected';
  } catch (error) {
    abandon(error);
  }
  card.hz = Math.min(maxHz, FASTEST_HZ);
  mount();
  return new FatVolume();
}
