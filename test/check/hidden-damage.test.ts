// Damage that can pass for a mere power cut, or that gets in the way of another's repair.
import { check, format, mount } from 'sdcard-fs/blocking';
import { FaultyDevice, MemoryDevice } from 'sdcard-fs/sim';
import { describe, expect, it } from 'vitest';
import { TYPES } from '../power-loss/test-card.ts';
import { patternBytes } from '../support/images.ts';
import { readableFiles, repairWithoutLoss } from '../support/readable.ts';
import { blockOfEntry, blocksOf } from './used-card.ts';

const FREE = { repair: true, lostClusters: 'free' };
const BLOCKS = { fat12: 4000, fat16: 8000, fat32: 70_000, exfat: 4000 };

function blankCard(type) {
  const device = new MemoryDevice(BLOCKS[type]);
  format(device, { type, table: 'none', clusterSize: 512 });
  return device;
}

/** `/logs` takes several blocks, and `/other` one. */
function cutCard(type) {
  const device = blankCard(type);
  using volume = mount(device);
  for (const directory of ['/logs', '/other']) volume.mkdir(directory);
  for (let day = 0; day < 13; day++)
    volume.writeFile(`/logs/log of day ${day}.csv`, patternBytes(500, day + 1));
  volume.writeFile('/other/file', patternBytes(500, 99));
  const card = device.clone();
  return { card, data: blocksOf(readableFiles(card)), last: blockOfEntry(card, '/logs/log of day 12.csv') };
}

function missingFrom(card, data) {
  const left = blocksOf(readableFiles(card));
  return [...data].filter((block) => !left.has(block)).length;
}

function readBlock(card, block) {
  const bytes = Buffer.alloc(512);
  card.read(block, bytes);
  return bytes;
}

function placeOfFat(card) {
  const boot = readBlock(card, 0);
  return [boot.readUInt16LE(14), boot.readUInt16LE(22) || boot.readUInt32LE(36)];
}

describe.each(TYPES)("a repair that may free lost clusters on %s saves a directory's files", (type) => {
  it.each([
    ['zeros', () => Buffer.alloc(512)],
    ['ones', () => Buffer.alloc(512, 0xff)],
    ['text', () => Buffer.alloc(512, 'time,21.5\n')],
    ["another directory's", (card) => readBlock(card, blockOfEntry(card, '/other/file'))],
  ])('if its last block is %s, also when it is cut and run again', (_, content) => {
    const { card, data, last } = cutCard(type);
    card.write(last, content(card));
    expect(missingFrom(card, data)).toBeGreaterThan(0);
    for (let blocks = 0, finished = false; !finished; blocks++) {
      const copy = card.clone();
      const device = new FaultyDevice(copy, { cutPowerAfterBlocks: blocks });
      try {
        check(device, FREE);
        finished = true;
      } catch (error) {
        if (device.powered) throw error;
        check(copy, FREE);
      }
      expect([blocks, missingFrom(copy, data), check(copy).problems]).toEqual([blocks, 0, []]);
      // Both marks are gone from the boot sector.
      expect(readBlock(copy, 0)[{ exfat: 106, fat32: 65 }[type] ?? 37]).toBe(0);
    }
  });
});

it.each(['fat12', 'fat16'])('repairs a torn first block of the FAT beside other damage on %s', (type) => {
  const { card, data, last } = cutCard(type);
  const entries = readBlock(card, last);
  const slot = entries.findLastIndex((byte, at) => at % 32 === 0 && byte > 0);
  entries.writeUInt32LE(9000, slot + 28);
  card.write(last, entries);
  card.write(placeOfFat(card)[0], Buffer.alloc(512));
  expect(check(card, { repair: true }).problems.filter(({ repaired }) => !repaired)).toEqual([]);
  expect(missingFrom(card, data)).toBe(0);
});

it("repairs junk after the end of exFAT's root, whose chain is broken", () => {
  const { card, data } = cutCard('exfat');
  const boot = readBlock(card, 0);
  const [fat, root] = [boot.readUInt32LE(80), boot.readUInt32LE(96)];
  const links = readBlock(card, fat);
  links.writeUInt32LE(0x12345678, 4 * root);
  card.write(fat, links);
  const block = blockOfEntry(card, '/other');
  const slots = readBlock(card, block);
  // An end mark in the first slot of /logs hides /other.
  slots[slots.indexOf(Buffer.from('logs', 'utf16le')) - 66] = 0;
  card.write(block, slots);
  expect(check(card, { repair: true }).problems.filter(({ repaired }) => !repaired)).toEqual([]);
  expect(missingFrom(card, data)).toBe(0);
});

it.each(['fat12', 'fat16', 'fat32'])('keeps the files of both FATs, where each lacks some: %s', (type) => {
  const card = blankCard(type);
  const volume = mount(card);
  // In turn, so that the two FATs will differ in many places.
  for (let round = 0; round < 60; round++) volume.appendFile(`/${round % 3}`, patternBytes(512, round + 1));
  volume.close();
  const files = readableFiles(card);
  const [start, length] = placeOfFat(card);
  const bits = Number(type.slice(3));
  for (const copy of [0, 1]) {
    const links = readBlock(card, start + copy * length);
    for (let cluster = 6 + copy; cluster < 60; cluster += 3) {
      for (let bit = cluster * bits; bit < (cluster + 1) * bits; bit++) links[bit >> 3] &= ~(1 << (bit & 7));
    }
    card.write(start + copy * length, links);
  }
  check(card, { repair: true });
  expect(readableFiles(card)).toEqual(files);
});

it.each(['fat16', 'fat32'])('keeps a file that runs through a bad block of each FAT: %s', (type) => {
  const card = blankCard(type);
  const volume = mount(card);
  for (let round = 0; round < 8; round++) volume.appendFile(`/${round % 2}`, patternBytes(20_480, round + 1));
  volume.close();
  const files = readableFiles(card);
  const [start, length] = placeOfFat(card);
  card.write(start, Buffer.alloc(512, 0xff));
  const links = readBlock(card, start + length + 1);
  for (const at of [8, 24, 72, 120]) links.fill(0, at, at + 4);
  card.write(start + length + 1, links);
  check(card, { repair: true });
  expect(readableFiles(card)).toEqual(files);
});

it("keeps the files after a wiped block, of which exFAT's bitmap lacks the newest", () => {
  const card = blankCard('exfat');
  const volume = mount(card);
  volume.mkdir('/logs');
  const bitmap = readBlock(card, 0).readUInt32LE(88);
  let older;
  for (let day = 0; day < 13; day++) {
    if (day === 11) older = readBlock(card, bitmap);
    volume.writeFile(`/logs/${day}`, patternBytes(500, day + 1));
  }
  volume.close();
  card.write(blockOfEntry(card, '/logs/0'), Buffer.alloc(512));
  card.write(bitmap, older);
  expect([...repairWithoutLoss(card).files.keys()]).toContain('/logs/12');
});
