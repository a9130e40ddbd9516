import { readUint } from '../io/bytes.ts';
import type { Operation } from '../io/operation.ts';
import { crc32 } from './crc32.ts';
import { BLOCK_SIZE, type BlockDevice } from './device.ts';
import { hasText, tryBlocks } from './identify.ts';
import type { Region } from './mbr.ts';

export const GPT_SIGNATURE = 'EFI PART';
export const PROTECTIVE_TYPE = 0xee;
const MIN_HEADER_SIZE = 92;
const MIN_ENTRY_SIZE = 128;
/** 64 times the usual table. */
const MAX_TABLE_BYTES = 1 << 20;

export interface GptEntry extends Region {
  number: number;
  type: string;
  name: string;
}

interface Header {
  otherHeader: number;
  firstUsable: number;
  lastUsable: number;
  tableStart: number;
  tableBytes: number;
  entrySize: number;
  tableCrc: number;
}

/** Inexact above 2^53, which is beyond every device and so refused all the same. */
function readAddress(bytes: Uint8Array, offset: number): number {
  return readUint(bytes, offset + 4, 4) * 2 ** 32 + readUint(bytes, offset, 4);
}

/** The first three groups of a GUID are stored backwards. */
function readGuid(bytes: Uint8Array): string {
  const groups = [
    [3, 2, 1, 0],
    [5, 4],
    [7, 6],
    [8, 9],
    [10, 11, 12, 13, 14, 15],
  ];
  return groups.map((group) => group.map((at) => bytes[at].toString(16).padStart(2, '0')).join('')).join('-');
}

function* readHeader(device: BlockDevice, block: number): Operation<Header | undefined> {
  const bytes = block > 0 && (yield* tryBlocks(device, block));
  if (!bytes) return undefined;
  const size = readUint(bytes, 12, 4);
  const crc = readUint(bytes, 16, 4);
  if (!hasText(bytes, 0, GPT_SIGNATURE) || size < MIN_HEADER_SIZE || size > BLOCK_SIZE) return undefined;
  if (crc32(bytes.fill(0, 16, 20).subarray(0, size)) !== crc || readAddress(bytes, 24) !== block)
    return undefined;
  const entrySize = readUint(bytes, 84, 4);
  return {
    otherHeader: readAddress(bytes, 32),
    firstUsable: readAddress(bytes, 40),
    lastUsable: readAddress(bytes, 48),
    tableStart: readAddress(bytes, 72),
    tableBytes: readUint(bytes, 80, 4) * entrySize,
    entrySize,
    tableCrc: readUint(bytes, 88, 4),
  };
}

function* readEntries(device: BlockDevice, header: Header): Operation<GptEntry[] | undefined> {
  const { tableStart, tableBytes, entrySize } = header;
  const blocks = Math.ceil(tableBytes / BLOCK_SIZE);
  if (entrySize < MIN_ENTRY_SIZE || !tableBytes || tableBytes > MAX_TABLE_BYTES) return undefined;
  const table = (yield* tryBlocks(device, tableStart, blocks))?.subarray(0, tableBytes);
  if (!table || crc32(table) !== header.tableCrc) return undefined;
  const entries: GptEntry[] = [];
  for (let at = 0; at < tableBytes; at += entrySize) {
    const entry = table.subarray(at, at + entrySize);
    const start = readAddress(entry, 32);
    const last = readAddress(entry, 40);
    const inside = start >= Math.max(header.firstUsable, 2) && start <= last && last <= header.lastUsable;
    if (!inside || !entry.subarray(0, 16).some(Boolean)) continue;
    const [name] = new TextDecoder('utf-16le').decode(entry.subarray(56, MIN_ENTRY_SIZE)).split('\0');
    entries.push({
      number: at / entrySize + 1,
      start,
      blockCount: last - start + 1,
      type: readGuid(entry),
      name,
    });
  }
  return entries;
}

/** The entries of the first copy of the table whose checksums hold, if one does. */
export function* readGpt(device: BlockDevice, protective: Region): Operation<GptEntry[] | undefined> {
  // On a card written from a smaller image, the backup is where the image ended.
  const places = new Set([1, protective.start + protective.blockCount - 1, device.blockCount - 1]);
  for (const block of places) {
    const header = yield* readHeader(device, block);
    if (!header) continue;
    const entries = yield* readEntries(device, header);
    if (entries) return entries;
    if (block === 1) places.add(header.otherHeader);
  }
  return undefined;
}
