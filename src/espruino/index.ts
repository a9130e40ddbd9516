// The Espruino module. api.d.ts describes it, and scripts/espruino/ builds it into one file.
import type { ConnectOptions, Pin, Spi } from './api.d.ts';
import { insist } from './arguments.ts';
import { armCrc, interpretedCrc } from './card/crc.ts';
import { fillerBlock, release } from './card/link.ts';
import { startCard } from './card/start.ts';
import { SLOW_HZ } from './constants.ts';
import { mount } from './fat/mount.ts';
import { card, type Fat, fat, makeCurrent } from './state.ts';
import { FatVolume } from './volume.ts';

const OPTION_NAMES = 'sck, miso, mosi, maxHz, crc, restore';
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
  for (const name of Object.keys(options)) {
    insist(OPTION_NAMES.split(', ').includes(name), name + ' is none of ' + OPTION_NAMES);
  }
  insist(typeof maxHz === 'number' && maxHz >= SLOWEST_HZ, 'maxHz must be ' + SLOWEST_HZ + ' or more');
  insist(!restore || typeof restore === 'object', 'restore must be options for SPI.setup');
  let crc = options.crc;
  if (crc === undefined || crc === true) crc = armCrc() || (crc && interpretedCrc);
  insist(
    !crc || crc === interpretedCrc || (typeof crc === 'function' && crc(fillerBlock) === CRC_OF_FILLER_BLOCK),
    'crc must be true, false or a function for CRC-16/XMODEM',
  );

  chipSelect.write(true);
  chipSelect.mode('output');
  const noPage = { block: -1 };
  makeCurrent({
    card: {
      spi,
      chipSelect,
      restore,
      pins: { sck: options.sck, miso: options.miso, mosi: options.mosi },
      hz: Math.min(maxHz, SLOW_HZ),
      crc: crc || undefined,
      blockCount: 0,
      addressUnit: 1,
      failures: 0,
      strikes: 0,
      streamFailures: 0,
    },
    pages: [noPage, noPage, noPage],
    queue: [],
    orphans: [],
    entries: [],
    jobs: [],
    inUse: false,
    searchFrom: 0,
    fullGroups: 0,
  } as unknown as Fat);
  try {
    if (startCard()) fat.readOnlyBecause = 'card is write-protected';
  } catch (error) {
    release();
    throw error;
  }
  card.hz = Math.min(maxHz, FASTEST_HZ);
  mount();
  return new FatVolume();
}
