export const READ_ONLY = 0x01;
export const HIDDEN = 0x02;
export const SYSTEM = 0x04;
export const VOLUME_LABEL = 0x08;
export const DIRECTORY = 0x10;
export const ARCHIVE = 0x20;

export const SLOT_SIZE = 32;
export const SLOTS_PER_BLOCK = 16;
/** In both formats, the first byte of the slot after a directory's last. */
export const END_OF_DIRECTORY = 0x00;

/** Consecutive clusters. */
export interface Run {
  first: number;
  count: number;
}

/** A file or directory: its record in its directory, and the clusters that hold its content. */
export interface Entry {
  /** The first cluster, or 0 for none. */
  first: number;
  /**
   * How many clusters it owns; for a directory that records no size, the most that it may own. No link past
   * them is ever followed: after a power cut, it may lead anywhere.
   */
  clusters: number;
  /** Its clusters are consecutive, and the allocation table says nothing about them (exFAT). */
  contiguous?: boolean;
  /** Where the last walk of the chain ended. */
  cursorIndex?: number;
  cursorCluster?: number;

  size: number;
  /** How many bytes at the end were never written, and read as zeros (exFAT). */
  unwritten?: number;
  attributes: number;
  /** The format's own bytes for it, which hold its times. */
  record: Uint8Array;

  name: string;
  /** A second name that finds it: FAT's short name. */
  alias?: string;
  /** Takes up slots but is no file: a label, a dot entry, a bitmap. */
  internal?: boolean;
  /** Why its record cannot be believed, if it cannot (exFAT). It is listed, but no path leads to it. */
  damage?: string;
  /** The directory that lists it. The root has none, nor has content that is not yet, or no longer, named. */
  directory?: Entry;
  /** It takes the slots from `slot` up to `end` there. */
  slot: number;
  end: number;
  /** The place on the volume, in slots, of the slot that makes it appear. It is unique while the entry stays there. */
  id: number;
}

/** An entry with no name and no clusters. */
export function blankEntry(attributes: number, record: Uint8Array): Entry {
  return {
    first: 0,
    clusters: 0,
    cursorIndex: 0,
    size: 0,
    attributes,
    record,
    name: '',
    slot: 0,
    end: 0,
    id: 0,
  };
}

export function isDirectory(entry: Entry): boolean {
  return (entry.attributes & DIRECTORY) > 0;
}

/** Where a slot starts in its block. */
export function offsetOf(slot: number): number {
  return (slot % SLOTS_PER_BLOCK) * SLOT_SIZE;
}

/** The first slot of a slot's block. */
export function blockStart(slot: number): number {
  return slot - (slot % SLOTS_PER_BLOCK);
}

/** The block that makes an entry appear. */
export function blockOfEntry({ id }: Entry): number {
  return Math.floor(id / SLOTS_PER_BLOCK);
}
