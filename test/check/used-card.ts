// A small card that has been in use, and which of its blocks are metadata.
import { mount } from 'sdcard-fs/blocking';
import { MemoryDevice } from 'sdcard-fs/sim';
import { blankImage, fileDevice, fsckFindings, MIB, mkfsImage, patternBytes } from '../support/images.ts';
import { readableFiles } from '../support/readable.ts';
import { tryTool } from '../support/tools.ts';

const CLUSTERS = { fat12: 2000, fat16: 4500, fat32: 67_000, exfat: 6000 };

export function formatted(type, clusterBlocks) {
  const args =
    type === 'exfat' ? ['-c', `${512 * clusterBlocks}`, '-b', '16K', '-L'] : ['-s', `${clusterBlocks}`, '-n'];
  const bytes = CLUSTERS[type] * clusterBlocks * 512;
  const path = mkfsImage(type, { bytes, args: [...args, 'USED'] });
  const head = Buffer.alloc(Math.min(bytes, MIB));
  fileDevice(path).read(0, head);
  const device = new MemoryDevice(bytes / 512);
  device.write(0, head);
  return { device, head };
}

/** Nested and long directories, long names, empty, deleted and fragmented files. */
function use(volume, seed) {
  let count = 1000 * seed;
  const content = (length) => patternBytes(length, ++count);
  volume.mkdir('/logs/old/older', { recursive: true });
  for (let day = 0; day < 18; day++) {
    const name =
      (day + seed) % 3 ? `day ${day} of the ${'long '.repeat((day * seed) % 5)}log.csv` : `D${day}.CSV`;
    volume.writeFile(`/logs/${name}`, content(day % 7 ? 100 + 128 * day : 0));
    if (day % 2) volume.writeFile(`/note number ${day}.txt`, content(600));
    if (day % 4 === 1)
      for (const path of ['/LEFT.BIN', '/logs/old/right']) volume.appendFile(path, content(8192));
    if (day === 9) volume.mkdir('/logs/late');
  }
  for (const path of ['/logs/late/a', '/logs/old/older/b', '/logs/old/older/c'])
    volume.writeFile(path, content(900));
  volume.unlink('/note number 3.txt');
  const log = volume.open('/logs/current.csv', 'a');
  log.preallocate(10_000);
  log.write(content(700));
  log.sync();
}

const firstBytes = (bytes, at) => bytes.toString('hex', at, at + 16);

/** The start of each block of each file, which no two share. */
export function blocksOf(files) {
  const blocks = new Set();
  for (const { bytes } of files.values()) {
    for (let at = 0; at < bytes.length; at += 512) blocks.add(firstBytes(bytes, at));
  }
  return blocks;
}

function makeCard(type, seed) {
  const { device, head } = formatted(type, [1, 4, 2][seed % 3]);
  /** For each block that is not blank, what it held before its last write. */
  const earlier = new Map();
  const read = (from, block) => {
    const bytes = Buffer.alloc(512);
    from.read(block, bytes);
    return bytes;
  };
  for (let at = 0; at < head.length; at += 512) {
    if (head.subarray(at, at + 512).some(Boolean)) earlier.set(at / 512, Buffer.alloc(512));
  }
  const watched = {
    blockCount: device.blockCount,
    read: (block, into) => device.read(block, into),
    write(block, data) {
      for (let at = block; at < block + data.length / 512; at++) earlier.set(at, read(device, at));
      device.write(block, data);
    },
  };
  const volume = mount(watched, { now: () => 1.7e12, timeZone: 'utc' });
  use(volume, seed);
  const cut = device.clone();
  volume.close();
  const card = seed % 2 ? cut : device;
  const files = readableFiles(card);
  const data = blocksOf(files);
  const metadata = [...earlier]
    .map(([block, old]) => ({ block, old, bytes: read(card, block) }))
    .filter(({ bytes }) => !data.has(firstBytes(bytes, 0)))
    .sort((a, b) => a.block - b.block);
  return { card, files, metadata };
}

const made = {};

/** Odd seeds give a card that lost power, with a log open. Seeds go through three sizes of cluster. */
export function usedCard(type, seed) {
  made[type + seed] ??= makeCard(type, seed);
  return { ...made[type + seed], card: made[type + seed].card.clone() };
}

/** dosfstools or exfatprogs, on a copy of a `MemoryDevice`. */
export class Fsck {
  constructor(type, blockCount) {
    this.type = type;
    this.path = blankImage(blockCount * 512);
    this.device = fileDevice(this.path);
  }

  findings(card) {
    card.save(this.path);
    return fsckFindings(this.type, this.path);
  }

  /** The files that can be read after its own repair, with lost clusters saved. */
  saves(card) {
    card.save(this.path);
    if (this.type === 'exfat') tryTool('fsck.exfat', ['-y', '-s', this.path]);
    else tryTool('fsck.fat', ['-a', this.path]);
    return readableFiles(this.device);
  }
}

/** The block with a path's entry, on a card with no partition table. */
export function blockOfEntry(card, path) {
  using volume = mount(card, { readOnly: true });
  return Math.floor(volume.stat(path).ino / 16);
}

/** The bytes that `usedCard` can have written. */
export function contentOf(card) {
  const bytes = Buffer.alloc(Math.min(card.blockCount * 512, 2 * MIB));
  card.read(0, bytes);
  return bytes;
}
