// The driver is flat functions over two objects, since a call costs time and stack and `this` costs space.
// Each public method makes its own volume the current one, so a program can have several cards.
import type { Callback, Crc16, Pin, Spi, SpiSetup, WriteResult } from './api.d.ts';
import type { Bytes } from './globals.ts';

export interface Card {
  spi: Spi;
  // The bus's and the pin's methods, bound: looking one up takes longer than calling it.
  exchange: { (byte: number): number; (text: string): string; (bytes: Bytes): Uint8Array };
  transmit: (...data: Bytes[]) => void;
  setChipSelect: Pin['write'];
  /** `setup` forgets whatever it is not given again. */
  pins: SpiSetup;
  /** The settings to leave the bus in. */
  otherSetup?: SpiSetup;
  hz: number;
  /** The rate that the bus is set to, or 0 if its settings are not the card's. */
  busHz?: number;
  dataCrc?: Crc16;
  /** The card would not turn its CRC on, so it may send none. */
  crcRefused?: number;
  blockCount: number;
  /** Addresses for each block: 512 on a card that counts in bytes. */
  addressUnit: number;
  /** For each command, a reply that was found to mean success and nothing more. */
  plainReplies: string[];
  /** CMD12 and CMD13, which never differ. */
  frames: string[];
  /** The card stopped answering. That is for good, since it could be another card by now. */
  lost?: boolean;
  /** Why the present attempt has failed, or ''. */
  fault?: string;
  /** Failed attempts since the last that succeeded, and the clock at the first of them. */
  failures: number;
  hzBeforeFailures?: number;
  /** How many times in a row it has given no status after a failure. */
  silences: number;
  /** Multi-block writes that have failed in a row. */
  streamFailures: number;
  /** While the card is left to program a block alone: the time by which it must have finished. */
  busyUntil?: number;
}

/** A block in the cache. */
export interface Page {
  block: number;
  /** Unset until the block has been read. */
  bytes?: Uint8Array;
  /** For a block of FAT16's or FAT32's table: the same bytes, as links. */
  links?: Uint16Array | Uint32Array;
  /** For a changed block: where it goes next, and how many more copies of the table it goes to after that. */
  target?: number;
  mirrors?: number;
}

/** A file or a directory. All who use one share the object, and so see the same size and chain. */
export interface Entry {
  /** Its short slot. `updateRecord` brings that up to date. */
  record: string;
  dosAttributes: number;
  isFolder: number;
  first: number;
  fileSize: number;
  /** How many clusters it owns, or 0 for a directory that has a name. */
  clusters: number;
  /** The place of its short slot on the card, in slots. It is 0 for content with no name. */
  id: number;
  fileName?: string;
  parent?: Entry;
  /** Its first and last slot in `parent`. */
  firstSlot?: number;
  slot?: number;
  /** The root of FAT12 and FAT16 has no chain, but this many blocks just before the data. */
  fixedBlocks?: number;
  /** A path that is known to lead to it. */
  knownPath?: string;
  /** The cluster that was last looked up, or 0, and its index in the chain. */
  cursor?: number;
  cursorIndex?: number;
  /** After a transfer that ended with whole blocks: the next block, and how many follow on from there. */
  runBlock?: number;
  runBlocks?: number;
  handles?: number;
  /** When it was last changed, if its slot does not say so yet. */
  changedAt?: number;
}

/** Part of a chain that nothing refers to any more. */
export interface Orphan {
  first: number;
  clusters: number;
  /** The end of the part that stays, to which a damaged chain could loop back. */
  kept: number;
}

export interface Handle {
  entry: Entry;
  /** The bits that `parseFlags` gives. */
  access: number;
  position: number;
}

/** A write, or with no `result` a sync. */
export interface Job {
  handle: Handle;
  callback?: Callback<WriteResult>;
  /** What is still to write, and how much that is. */
  bytes: Uint8Array;
  left: number;
  position?: number;
  result?: WriteResult;
}

/** A mounted volume. Blocks are numbered from the start of the card. */
export interface Fat {
  card: Card;
  bootBlock: number;
  /** The boot sector's byte whose lowest bit says "in use"; 0 if it is too old to have one. */
  flagsOffset: number;
  /** Where FSInfo is, if there is one. */
  infoBlock?: number;
  /** The table in use, its length, and how many copies follow it. */
  tableBlock: number;
  tableBlocks: number;
  mirrors: number;
  /** Bits for each link: 12, 16 or 32. */
  bits: number;
  /** The link that ends a chain, and the mask of a link's bits. The seven values below it end a chain too. */
  endMark: number;
  /** A group is the `1 << groupShift` links that can be searched at once: a block of them, or one on FAT12. */
  groupShift: number;
  dataBlock: number;
  clusterBlocks: number;
  lastCluster: number;
  root: Entry;
  readOnlyBecause?: string;

  /** The latest block of each kind. */
  pages: Page[];
  /** Changed blocks, in the order in which they must reach the card. */
  queue: Page[];
  /** The last of those. Only it can take more changes without upsetting that order. */
  newest?: Page;

  freeCount: number;
  /** Where the search for a free cluster goes on, and how many groups in a row it has found full. */
  searchFrom: number;
  fullGroups: number;
  /** FSInfo is out of date. */
  summaryChanged?: boolean;
  orphans: Orphan[];

  /** Open files, files with changes still to store, and the last few that were used. */
  held: Entry[];
  /** This program has set the "in use" mark. */
  inUse: number;
  /** Above 0 if the volume may need a check: it was found in use, or a change stopped half way. */
  suspect: number;
  /** Once a suspect volume has been searched: the first clusters of what may have two names. */
  halfMoved?: number[];
  closed?: boolean;

  /** The handle that made the last call, if that left it able to go on by a short cut. */
  lastHandle?: Handle;
  jobs: Job[];
  /** True during a step of a job, which must not wait for the card. */
  inBackground?: boolean;
}

export let card: Card;
export let fat: Fat;

export function makeCurrent(volume: Fat): void {
  if (fat) fat.lastHandle = undefined;
  fat = volume;
  card = volume.card;
}
