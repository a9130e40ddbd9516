// Checks the allocation bitmap and the up-case table as wholes, and makes new ones where they cannot be used.
import { BLOCK_SIZE } from '../../../block/device.ts';
import { linkRun, type Run, seekIfSound } from '../../../exfat/allocate.ts';
import { checksum32 } from '../../../exfat/checksums.ts';
import { AT_DATA_LENGTH, AT_FIRST_CLUSTER, BITMAP, UPCASE } from '../../../exfat/entry-set.ts';
import type { ExfatLayout } from '../../../exfat/layout.ts';
import {
  AT_BITMAP_FLAGS,
  AT_TABLE_CHECKSUM,
  bitmapGuardsTables,
  type OpenedExfat,
} from '../../../exfat/mount.ts';
import { decodeContent } from '../../../exfat/read-directory.ts';
import { defaultUpcaseTable } from '../../../exfat/upcase-default.ts';
import { addSet, writeSlots } from '../../../exfat/write-directory.ts';
import { readUint, writeUint } from '../../../io/bytes.ts';
import type { Operation } from '../../../io/operation.ts';
import { ClusterSet } from '../../../layout/cluster-set.ts';
import { blankEntry, type Entry, SLOT_SIZE } from '../../../layout/entry.ts';
import { FIRST_CLUSTER } from '../../../layout/table.ts';
import { type Located, STAGE, type Survey } from '../survey.ts';

const CLUSTERS_PER_PAUSE = 4096;

/** Whether content has all its clusters and a proper end, and none of them is in `claimed`. */
export function* isWholeAndUnclaimed(
  layout: ExfatLayout,
  content: Entry,
  claimed: ClusterSet,
): Operation<boolean> {
  let last = 0;
  for (let index = 0; index < content.clusters; index++) {
    if (index % CLUSTERS_PER_PAUSE === 0) yield;
    last = yield* seekIfSound(layout, content, index, 1);
    if (!last || claimed.has(last)) return false;
  }
  return !!content.contiguous || (yield* layout.table.link(last)) === layout.table.endMark;
}

/** A bitmap's slot has no checksum, and a repair must not set bits in whatever a damaged one points at. */
export function* judgeBitmap(opened: OpenedExfat): Operation {
  const { layout, bitmap } = opened;
  if (bitmap.fault) return;
  if (!(yield* isWholeAndUnclaimed(layout, layout.bitmap.content, new ClusterSet()))) {
    bitmap.fault = "the allocation bitmap's chain is broken";
  } else if (!(yield* bitmapGuardsTables(opened))) {
    bitmap.fault = "the allocation bitmap marks the volume's own tables as free";
  }
}

function* isUnclaimed(layout: ExfatLayout, survey: Survey, { first, count }: Run): Operation<boolean> {
  for (let cluster = first; cluster < first + count; cluster++) {
    if (cluster % CLUSTERS_PER_PAUSE === 0) yield;
    if (!layout.table.contains(cluster) || survey.claimed.has(cluster)) return false;
  }
  return true;
}

/** Claims clusters for a table: at one of the `likely` places, or else as far as can be from any lost data. */
function* claimRun(
  layout: ExfatLayout,
  survey: Survey,
  count: number,
  likely: number[],
): Operation<Run | undefined> {
  const claim = (first: number): Run => {
    for (let index = 0; index < count; index++) survey.claimed.add(first + index);
    return { first, count };
  };
  for (const first of likely) if (yield* isUnclaimed(layout, survey, { first, count })) return claim(first);
  for (let cluster = layout.table.limit - 1, free = 0; cluster >= FIRST_CLUSTER; cluster--) {
    if (cluster % CLUSTERS_PER_PAUSE === 0) yield;
    free = survey.claimed.has(cluster) ? 0 : free + 1;
    if (free === count) return claim(cluster);
  }
  return undefined;
}

function tableEntry(layout: ExfatLayout, type: number, first: number, size: number): Entry {
  const slot = new Uint8Array(SLOT_SIZE);
  slot[0] = type;
  writeUint(slot, AT_FIRST_CLUSTER, 4, first);
  writeUint(slot, AT_DATA_LENGTH, 8, size);
  const entry = decodeContent(layout, { ...blankEntry(0, slot), internal: true }, slot, 0, 0);
  layout.chains.forget(entry);
  return entry;
}

/** A slot that names the table's first cluster, but has lost its type. FatFs looks only at the root's start. */
function* findMistyped(layout: ExfatLayout, table: Entry): Operation<Entry | undefined> {
  for (let slot = 0; ; ) {
    const entry = yield* layout.readEntry(layout.root, slot);
    if (!entry || (entry.internal && readUint(entry.record, AT_FIRST_CLUSTER, 4) === table.first))
      return entry;
    slot = entry.end;
  }
}

function* listTable(layout: ExfatLayout, table: Entry, old: Entry | undefined): Operation {
  yield* layout.cache.flush();
  const place = old ?? (yield* findMistyped(layout, table));
  if (place) yield* writeSlots(layout, layout.root, place.slot, table.record);
  else yield* addSet(layout, layout.root, table);
}

/** What the old bitmap's place holds is kept, since it may mark data that no entry names any more. */
function* rebuildBitmap({ layout, bitmap }: OpenedExfat, survey: Survey): Operation {
  const size = Math.ceil(layout.geometry.clusterCount / 8);
  const likely = [FIRST_CLUSTER, bitmap.entry?.first ?? 0];
  const run = yield* claimRun(layout, survey, layout.clustersFor(size), likely);
  if (!run) return;
  for (let index = 0; index * BLOCK_SIZE < size && !likely.includes(run.first); index++) {
    yield* layout.cache.edit(layout.clusterBlock(run.first) + index, true);
  }
  const table = tableEntry(layout, BITMAP, run.first, size);
  table.record[AT_BITMAP_FLAGS] = layout.geometry.activeFat;
  layout.bitmap.content = { ...table, contiguous: true };
  for (let cluster = FIRST_CLUSTER, from = cluster; cluster <= layout.table.limit; cluster++) {
    if (cluster % CLUSTERS_PER_PAUSE === 0) yield;
    if (survey.claimed.has(cluster)) continue;
    if (cluster > from) yield* layout.bitmap.mark(from, cluster - from, true);
    from = cluster + 1;
  }
  yield* linkRun(layout, run);
  yield* listTable(layout, table, bitmap.entry);
  bitmap.fault = undefined;
}

function* rebuildUpcase({ layout, bitmap, upcase }: OpenedExfat, survey: Survey): Operation {
  if (bitmap.fault) return;
  const bytes = defaultUpcaseTable();
  const { first, clusters } = layout.bitmap.content;
  const likely = [first + clusters, upcase.entry?.first ?? 0];
  const run = yield* claimRun(layout, survey, layout.clustersFor(bytes.length), likely);
  if (!run) return;
  for (let at = 0; at < bytes.length; at += BLOCK_SIZE) {
    const block = layout.clusterBlock(run.first) + at / BLOCK_SIZE;
    (yield* layout.cache.edit(block, true)).set(bytes.subarray(at, at + BLOCK_SIZE));
  }
  yield* layout.bitmap.mark(run.first, run.count, true);
  yield* linkRun(layout, run);
  const table = tableEntry(layout, UPCASE, run.first, bytes.length);
  writeUint(table.record, AT_TABLE_CHECKSUM, 4, checksum32(bytes));
  yield* listTable(layout, table, upcase.entry);
}

/** Reports the tables that cannot be used, and returns the chains of the others. */
export function* inspectTables(survey: Survey, opened: OpenedExfat): Operation<Located[]> {
  const { layout, bitmap, upcase } = opened;
  const chains: Located[] = [];
  // During a survey, the root has only its sound clusters.
  let rootEnd = yield* layout.chains.seek(layout.root, layout.root.clusters - 1, 1);
  for (const [table, name, kind, rebuild] of [
    [bitmap, 'the allocation bitmap', 'bad-entry', rebuildBitmap],
    [upcase, 'the up-case table', 'checksum', rebuildUpcase],
  ] as const) {
    if (table.entry && !table.fault && (yield* isWholeAndUnclaimed(layout, table.entry, survey.claimed))) {
      chains.push({ entry: { ...table.entry, directory: undefined }, path: `(${name})` });
    } else {
      const message = table.fault ?? `the chain of ${name} is broken`;
      survey.report(kind, undefined, message, STAGE.tables, function* () {
        // The search for a free slot must not run into damage that a later stage would repair.
        if (!table.entry && rootEnd) {
          yield* layout.table.setLink(rootEnd, layout.table.endMark);
          // Only once, since listing this table may lengthen the root.
          rootEnd = 0;
        }
        yield* rebuild(opened, survey);
      });
    }
  }
  return chains;
}
