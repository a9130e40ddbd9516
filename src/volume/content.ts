import { BLOCK_SIZE } from '../block/device.ts';
import { corrupt, hasCode, sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import type { Entry } from '../layout/entry.ts';
import { type Layout, volumeFull } from '../layout/layout.ts';

const READ_AHEAD_BLOCKS = 256;
const ZERO_RUN_BYTES = 1 << 18;
/** What one device call may move, which bounds how long it holds up the event loop. */
const LONGEST_RUN_BLOCKS = 2048;
const LARGEST_BUFFER = 0x7fffffff;

/** Moves bytes to or from clusters that the entry owns. `written` is how much of the file holds data. */
function* transfer(
  layout: Layout,
  entry: Entry,
  position: number,
  bytes: Uint8Array,
  written: number,
  writing: boolean,
): Operation {
  for (let done = 0; done < bytes.length; ) {
    if (done) yield;
    const offset = (position + done) % BLOCK_SIZE;
    const index = (position + done - offset) / BLOCK_SIZE;
    const wanted = Math.min(Math.ceil((offset + bytes.length - done) / BLOCK_SIZE), LONGEST_RUN_BLOCKS);
    const block = yield* layout.locate(entry, index, writing ? wanted : Math.max(wanted, READ_AHEAD_BLOCKS));
    if (!block) throw corrupt('a chain is too short');
    const end = Math.min(bytes.length, done + Math.min(layout.run, wanted) * BLOCK_SIZE - offset);
    const part = end - done < bytes.length ? bytes.subarray(done, end) : bytes;
    const ahead = Math.min(layout.run, Math.ceil(written / BLOCK_SIZE) - index);
    done += writing
      ? yield* layout.cache.writeData(block, offset, part, position + end >= written)
      : yield* layout.cache.readData(block, offset, part, ahead);
  }
}

export function writtenBytes(entry: Entry): number {
  return entry.size - (entry.unwritten ?? 0);
}

/** Returns how many bytes there were to read. */
export function* readContent(
  layout: Layout,
  entry: Entry,
  position: number,
  into: Uint8Array,
): Operation<number> {
  const written = writtenBytes(entry);
  const stored = Math.max(0, Math.min(into.length, written - position));
  yield* transfer(layout, entry, position, into.subarray(0, stored), written, false);
  if (!entry.unwritten) return stored;
  const count = Math.max(0, Math.min(into.length, entry.size - position));
  into.fill(0, stored, count);
  return count;
}

export function* readToEnd(layout: Layout, entry: Entry, position: number): Operation<Uint8Array> {
  const owned = layout.clustersFor(entry.size);
  if (owned > layout.table.clusterCount + layout.table.missingClusters)
    throw corrupt('a file is larger than the volume');
  if (entry.size - position > LARGEST_BUFFER) {
    throw sdError('ERR_FS_FILE_TOO_LARGE', 'the file is over 2 GiB', 'read it in parts');
  }
  // A damaged size must not cost more memory than the clusters behind it could fill.
  if (owned && !(yield* layout.locate(entry, (owned - 1) * layout.clusterBlocks, 1))) {
    throw corrupt('a chain is too short');
  }
  const bytes = new Uint8Array(Math.max(0, entry.size - position));
  yield* readContent(layout, entry, position, bytes);
  return bytes;
}

/** Gives the entry clusters for `size` bytes: all of them, or none. */
export function* reserve(layout: Layout, entry: Entry, size: number): Operation {
  if (size > layout.maxFileSize) throw sdError('EFBIG', 'a FAT file must stay under 4 GiB', 'use exFAT');
  const had = entry.clusters;
  const needed = layout.clustersFor(size);
  if (needed <= had) return;
  if (needed > layout.table.clusterCount) throw volumeFull();
  try {
    yield* layout.grow(entry, needed);
  } catch (error) {
    if (hasCode(error, 'ENOSPC') && entry.clusters > had) yield* layout.shrink(entry, had);
    throw error;
  }
}

/** Zeros fill any gap before `position`. The size changes last, so a call that fails exposes no stale bytes. */
export function* writeContent(layout: Layout, entry: Entry, position: number, data: Uint8Array): Operation {
  const end = position + data.length;
  const written = writtenBytes(entry);
  if (end > entry.size) yield* reserve(layout, entry, end);
  if (position > written) {
    const zeros = new Uint8Array(Math.min(ZERO_RUN_BYTES, position - written));
    for (let at = written; at < position; at += zeros.length) {
      yield;
      yield* transfer(layout, entry, at, zeros.subarray(0, position - at), written, true);
    }
  }
  yield* transfer(layout, entry, position, data, written, true);
  entry.size = Math.max(entry.size, end);
  if (entry.unwritten) entry.unwritten = entry.size - Math.max(written, end);
}

/** Sets the size. Clusters that are no longer needed stay until the new size is on the card. */
export function* resizeContent(layout: Layout, entry: Entry, size: number): Operation {
  if (size > entry.size && !layout.sparse) {
    return yield* writeContent(layout, entry, size, new Uint8Array(0));
  }
  yield* reserve(layout, entry, size);
  if (size && !(yield* layout.locate(entry, Math.ceil(size / BLOCK_SIZE) - 1, 1))) {
    throw corrupt('a chain is too short');
  }
  if (layout.sparse) entry.unwritten = Math.max(0, size - writtenBytes(entry));
  entry.size = size;
}
