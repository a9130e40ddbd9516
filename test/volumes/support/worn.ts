// A used card whose every block is accounted for, and a device on which chosen blocks fail.
import { join } from 'node:path';
import { mount } from 'sdcard-fs/blocking';
import { TestCard } from '../../power-loss/test-card.ts';
import { patternBytes } from '../../support/images.ts';
import { scratchDirectory } from '../../support/tools.ts';
import { geometryOf } from './raw.ts';

export const SEEDS = Array.from(
  { length: Number(process.env.BAD_BLOCK_SEEDS ?? 1) },
  (_, index) => index + 1,
);

const made = new Map();

export function blockOf(device, block) {
  const bytes = Buffer.alloc(512);
  device.read(block, bytes);
  return bytes;
}

export function withBlock(device, block, bytes) {
  return device.with([{ block, bytes }]);
}

/** `device`, but every `method` call that takes in one of `blocks` fails. A write stores the blocks before it. */
export function failingAt(device, method, blocks) {
  const attempt = (name) => (block, bytes) => {
    const bad =
      name === method ? blocks.filter((each) => each >= block && each < block + bytes.length / 512) : [];
    if (bad.length === 0) return device[name](block, bytes);
    device[name](block, bytes.subarray(0, (Math.min(...bad) - block) * 512));
    throw Object.assign(new Error(`bad block ${bad[0]}`), { code: 'EIO' });
  };
  return { blockCount: device.blockCount, read: attempt('read'), write: attempt('write') };
}

/** The code of the error that `action` throws, or undefined. */
export function codeOf(action) {
  try {
    action();
  } catch (error) {
    if (!error.code) throw error;
    return error.code;
  }
}

/**
 * `files` maps each path to its content, and `listing` to the blocks that hold its name or those of the
 * directories above it. `metadata` is every block that is neither blank nor a file's content.
 */
export function usedVolume(type, seed) {
  const key = `${type} ${seed}`;
  if (!made.has(key)) made.set(key, makeUsedVolume(type, seed));
  const used = made.get(key);
  const card = TestCard.holding(type, join(scratchDirectory(), 'used.img'), used.card.image);
  return { ...used, card, device: used.device.with() };
}

function makeUsedVolume(type, seed) {
  const card = TestCard.formatted(type, scratchDirectory());
  const device = card.blank();
  const files = new Map();
  const volume = mount(device, { now: () => 1.7e12 });
  const add = (path, size) => {
    const more = patternBytes(size, 1000 * seed + device.log.length);
    volume.appendFile(path, more);
    files.set(path, Buffer.concat([files.get(path) ?? Buffer.alloc(0), more]));
  };
  volume.mkdir('/logs/old', { recursive: true });
  for (let day = 0; day < 24; day++) {
    add(
      `/logs/day ${day} of the ${'long '.repeat((day * seed) % 4)}log.csv`,
      1 + ((day * seed * 379) % 2000),
    );
    if (day % 2) add(`/note number ${day}.txt`, 700);
    if (day % 4 === seed % 4) for (const path of ['/LEFT.BIN', '/logs/old/right']) add(path, 16_384);
  }
  const entryBlock = (path) => Math.floor(volume.stat(path).ino / 16);
  const listing = new Map();
  for (const path of files.keys()) {
    const prefixes = [...path.matchAll(/\/[^/]+/g)].map((part) => path.slice(0, part.index + part[0].length));
    listing.set(path, prefixes.map(entryBlock));
  }
  volume.close();

  const geometry = geometryOf(blockOf(device, 0));
  const content = new Set();
  for (const bytes of files.values()) {
    for (let at = 0; at < bytes.length; at += 512)
      content.add(Buffer.concat([bytes.subarray(at, at + 512)], 512).toString('hex'));
  }
  const written = device.log
    .map(({ block }) => block)
    .filter((block) => !content.has(blockOf(device, block).toString('hex')));
  const formatted = Array.from({ length: geometry.data / 512 }, (_, block) => block).filter(
    (block) => block < 24 && blockOf(device, block).some(Boolean),
  );
  // exFAT's bitmap and up-case table lie between the start of the data and the root.
  for (let block = geometry.data / 512; type === 'exfat' && block < geometry.root / 512; block++)
    formatted.push(block);
  const metadata = [...new Set([...formatted, ...written])].sort((a, b) => a - b);
  const directories = new Set(metadata.filter((block) => block >= geometry.root / 512));
  return { card, device: device.with(), files, listing, metadata, directories, geometry };
}

/** The paths of `files` that read back whole. Any other must fail with a code, or be missing, but never read wrongly. */
export function wholeFiles(volume, files) {
  const whole = [];
  for (const [path, bytes] of files) {
    const reads = [];
    if (codeOf(() => reads.push(volume.readFile(path)))) continue;
    if (!reads[0].equals(bytes)) throw new Error(`${path} reads wrongly`);
    whole.push(path);
  }
  return whole;
}
