import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export interface Board {
  title: string;
  /** The card's pins, as in wiring.md. */
  pins: string;
  chipSelect: string;
  /** The bit of the GPIO port that the chip select is on. */
  chipSelectBit: number;
  /** What the GPIO port reads with no button pressed. */
  inputs: number;
  /** The flash page where Storage starts. */
  storagePage: number;
}

/** By the name of each one's image, less `.elf`. */
export const BOARDS = {
  puckjs: {
    title: 'Puck.js',
    pins: 'sck:D28,miso:D30,mosi:D29',
    chipSelect: 'D31',
    chipSelectBit: 31,
    inputs: 0xdfff_fefe,
    storagePage: 108,
  },
  mdbt42q: {
    title: 'MDBT42Q',
    pins: 'sck:D14,miso:D15,mosi:D16',
    chipSelect: 'D17',
    chipSelectBit: 17,
    inputs: 0xdfff_fefe,
    storagePage: 108,
  },
  pixljs: {
    title: 'Pixl.js',
    pins: 'sck:D13,miso:D12,mosi:D11',
    chipSelect: 'D10',
    chipSelectBit: 17,
    inputs: 0xfdff_ffff,
    storagePage: 109,
  },
} satisfies Record<string, Board>;

export type BoardName = keyof typeof BOARDS;

const FLASH_BYTES = 0x8_0000;
const PAGE_BYTES = 4096;
/** Nordic's SoftDevice lies below this. */
const APPLICATION_START = 0x1_f000;
const STORAGE_END = 118 * PAGE_BYTES;
const STORAGE_HEADER_BYTES = 32;

export interface Firmware {
  board: Board;
  application: Buffer;
  /** Addresses by name, in decimal. */
  symbols: Record<string, string>;
}

export function readFirmware(board: Board, elfPath: string): Firmware {
  const symbols: Record<string, string> = {};
  const listing = execFileSync('arm-none-eabi-nm', ['--radix=d', elfPath], {
    encoding: 'utf8',
    maxBuffer: 1e8,
  });
  // The optimiser adds suffixes such as ".constprop.0". A ".part" is only the tail of a function.
  for (const [line, address, name] of listing.matchAll(/^(\d+) [^W] (\w+).*/gm)) {
    if (!line.includes('.part')) symbols[name] ??= address;
  }
  const directory = mkdtempSync(join(tmpdir(), 'sdcard-fs-firmware-'));
  try {
    const binary = join(directory, 'application.bin');
    execFileSync('arm-none-eabi-objcopy', ['-O', 'binary', '-R', '.noinit', elfPath, binary]);
    return { board, application: readFileSync(binary), symbols };
  } finally {
    rmSync(directory, { recursive: true });
  }
}

/** The whole of the chip's flash, with `files` in Espruino's Storage. Their text is bytes. */
export function flashImage({ board, application }: Firmware, files: Record<string, string>): Buffer {
  const flash = Buffer.alloc(FLASH_BYTES, 0xff);
  application.copy(flash, APPLICATION_START);
  let at = board.storagePage * PAGE_BYTES;
  for (const [name, text] of Object.entries(files)) {
    const end = at + STORAGE_HEADER_BYTES + Math.ceil(text.length / 4) * 4;
    if (end > STORAGE_END) throw new Error(`${name} does not fit the Storage of a ${board.title}`);
    flash.fill(0, at, at + STORAGE_HEADER_BYTES).writeUInt32LE(text.length, at);
    flash.write(name, at + 4);
    flash.write(text, at + STORAGE_HEADER_BYTES, 'latin1');
    at = end;
  }
  return flash;
}
