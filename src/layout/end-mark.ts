// A slot whose first byte is zero ends a directory. After it come zeros, or junk that some devices leave there,
// or, if damage has made the mark, the rest of the directory.
import { BLOCK_SIZE } from '../block/device.ts';
import { corrupt, hasCode } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { DirectoryScan } from './directory-scan.ts';
import { blockStart, END_OF_DIRECTORY, type Entry, offsetOf, SLOTS_PER_BLOCK } from './entry.ts';
import type { Layout } from './layout.ts';

const ZEROS = Buffer.alloc(BLOCK_SIZE);

/** The first entry after the end mark at `slot`, whose block is `bytes`, if a real file follows soon. */
function* entryAfterMark(
  layout: Layout,
  directory: Entry,
  slot: number,
  bytes: Uint8Array,
): Operation<Entry | undefined> {
  const at = offsetOf(slot);
  if (at > 0 && ZEROS.compare(bytes, at, BLOCK_SIZE, at) === 0) return undefined;
  let first: Entry | undefined;
  try {
    for (let from = slot + 1; from < blockStart(slot) + 2 * SLOTS_PER_BLOCK; ) {
      const entry = yield* layout.readEntry(directory, from);
      if (entry && !entry.internal && layout.isPlausible(entry)) {
        first ??= entry;
        if (yield* layout.ownsClusters(entry)) return first;
      }
      from = entry?.end ?? from + 1;
    }
  } catch (error) {
    if (!hasCode(error, 'EIO') && !hasCode(error, 'EUCLEAN')) throw error;
  }
  return undefined;
}

/** For a reader at an end mark: the entry that a scan goes on with, if the mark is false. */
export function* readPastMark(
  layout: Layout,
  directory: Entry,
  slot: number,
  bytes: Uint8Array,
  scan: DirectoryScan,
): Operation<Entry | undefined> {
  const entry = yield* entryAfterMark(layout, directory, slot, bytes);
  if (entry) scan.damage ??= corrupt('part of the directory has been wiped');
  return entry;
}

function* readBlockOf(layout: Layout, directory: Entry, slot: number): Operation<Uint8Array | undefined> {
  const block = yield* layout.slotBlock(directory, slot);
  return block ? yield* layout.cache.read(block) : undefined;
}

function* setMarks(layout: Layout, directory: Entry, slots: number[], mark: number): Operation {
  for (const slot of slots) (yield* layout.editSlots(directory, slot))[offsetOf(slot)] = mark;
  if (slots.length > 0) yield* layout.cache.flush();
}

/**
 * Moves the end mark out of the way of the slots from `slot` up to `end`. Slots that `placeInGap` passed over
 * become unused ones, and junk after the mark is kept from coming to life.
 */
export function* moveEndMark(layout: Layout, directory: Entry, slot: number, end: number): Operation {
  const unused: number[] = [];
  const junk: number[] = [];
  const mayHavePassedOver = slot > 0 && layout.placeInGap(slot - 1, end - slot) === slot;
  let ended = false;
  let bytes: Uint8Array | undefined;
  for (let at = mayHavePassedOver ? blockStart(slot - 1) : slot; at <= end; at++) {
    if (!bytes || !offsetOf(at))
      bytes = at < end || ended ? yield* readBlockOf(layout, directory, at) : undefined;
    if (!bytes) break;
    const isMark = bytes[offsetOf(at)] === END_OF_DIRECTORY;
    if (isMark && !ended) {
      const next = yield* entryAfterMark(layout, directory, at, bytes);
      bytes = undefined;
      if (next) {
        // Wiped slots become unused ones, so that the files after them stay.
        while (at < next.slot) unused.push(at++);
        continue;
      }
      ended = true;
    }
    if (ended && at < slot) unused.push(at);
    else if (ended && !isMark) junk.push(at);
  }
  yield* setMarks(layout, directory, junk, END_OF_DIRECTORY);
  yield* setMarks(layout, directory, unused.reverse(), layout.unusedMark);
}
