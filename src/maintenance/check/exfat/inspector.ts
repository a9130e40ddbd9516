import type { BlockCache } from '../../../block/cache.ts';
import { BITS_PER_BLOCK } from '../../../exfat/bitmap.ts';
import { AT_PERCENT_IN_USE, AT_VOLUME_FLAGS, CLEAR_TO_ZERO, PERCENT_UNKNOWN } from '../../../exfat/boot.ts';
import { checksumHolds, UNUSED } from '../../../exfat/entry-set.ts';
import type { ExfatLayout } from '../../../exfat/layout.ts';
import { type OpenedExfat, openExfat } from '../../../exfat/mount.ts';
import type { Operation } from '../../../io/operation.ts';
import { ready } from '../../../io/ready.ts';
import type { Entry } from '../../../layout/entry.ts';
import { type BlockContent, type Inspector, type Located, STAGE, type Survey } from '../survey.ts';
import { inspectBoot } from './boot.ts';
import { ExfatDirectoryCheck } from './directory.ts';
import { judgeSet } from './sets.ts';
import { judgeExfatBlock } from './slots.ts';
import { inspectTables, judgeBitmap } from './tables.ts';

export class ExfatInspector implements Inspector {
  readonly layout: ExfatLayout;
  readonly declaredBlocks: number;
  readonly sizedDirectories = true;
  readonly unusedSlot: number = UNUSED;
  readonly fats: Inspector['fats'];
  /** The specification gives this flag no meaning, and has the next writer clear it. */
  readonly damageMark: Inspector['damageMark'] = { offset: AT_VOLUME_FLAGS, bit: CLEAR_TO_ZERO };
  readonly #volume: OpenedExfat;
  /** The run of clusters in use that `isAllocated` last came upon. */
  #usedFrom = 0;
  #usedTo = 0;

  private constructor(volume: OpenedExfat) {
    this.#volume = volume;
    this.layout = volume.layout;
    this.declaredBlocks = volume.boot.geometry.declaredBlocks;
    const { table } = this.layout;
    this.fats = { start: table.start, blocks: table.blockOf(table.limit - 1) - table.start + 1, count: 1 };
  }

  static *open(cache: BlockCache): Operation<ExfatInspector> {
    const volume = yield* openExfat(cache);
    volume.layout.repairing = true;
    yield* judgeBitmap(volume);
    return new ExfatInspector(volume);
  }

  *inspectSystem(survey: Survey): Operation<Located[]> {
    yield* inspectBoot(survey, this.#volume);
    return yield* inspectTables(survey, this.#volume);
  }

  *judgeBlock(block: number): Operation<BlockContent> {
    return judgeExfatBlock(yield* this.layout.cache.read(block));
  }

  /** An exFAT directory has no entry for itself. */
  startsDirectory(): Operation<boolean> {
    return ready(false);
  }

  /** A contiguous directory's whole extent is under its entry's checksum, and links are under none. */
  doubtOf({ record, contiguous }: Entry): Operation<number> {
    return ready(checksumHolds(record) ? Number(!contiguous) : 2);
  }

  readEntry(directory: Entry, slot: number): Operation<Entry | undefined> {
    return this.layout.readEntry(directory, slot);
  }

  *asRepaired(directory: Entry): Operation<Entry> {
    return (yield* judgeSet(this.layout, directory, !this.#volume.bitmap.fault))?.repaired ?? directory;
  }

  inspectDirectory(survey: Survey, directory: Located, visit: (child: Entry) => Operation): Operation {
    return new ExfatDirectoryCheck(this.#volume, survey, directory).run(visit);
  }

  *forEachAllocated(
    survey: Survey,
    from: number,
    to: number,
    visit: (cluster: number, bad: boolean) => void,
  ): Operation {
    const { bitmap, table } = this.layout;
    if (this.#volume.bitmap.fault) return;
    for (let cluster = yield* bitmap.find(from, to, true); cluster < to; ) {
      for (const end = yield* bitmap.find(cluster, to, false); cluster < end; cluster++) {
        // The FAT is 32 times the bitmap's size, and worth reading only for a cluster that nothing owns.
        visit(cluster, !survey.claimed.has(cluster) && (yield* table.link(cluster)) === table.badMark);
      }
      cluster = yield* bitmap.find(cluster, to, true);
    }
  }

  /** Until an unusable bitmap has been made anew, nothing is held against it. */
  *isAllocated(cluster: number): Operation<boolean> {
    if (this.#volume.bitmap.fault || (cluster >= this.#usedFrom && cluster < this.#usedTo)) return true;
    const { bitmap, table } = this.layout;
    this.#usedTo = yield* bitmap.find(cluster, Math.min(table.limit, cluster + BITS_PER_BLOCK), false);
    this.#usedFrom = cluster;
    return this.#usedTo > cluster;
  }

  markAllocated(cluster: number): Operation {
    return this.layout.bitmap.mark(cluster, 1, true);
  }

  /** Linux never updates the percentage in use, so a stale one is no fault. */
  *inspectSummary(survey: Survey): Operation {
    const percent = (yield* this.layout.cache.read(0))[AT_PERCENT_IN_USE];
    if (percent <= 100 || percent === PERCENT_UNKNOWN) return;
    const message = `the boot sector says that ${percent}% is in use`;
    survey.report('free-count', undefined, message, STAGE.summary, () => this.#storePercent());
  }

  *markClean(): Operation {
    yield* this.#storePercent();
    yield* this.layout.markInUse(false);
  }

  *#storePercent(): Operation {
    const percent = this.layout.percentInUse(yield* this.layout.countFree());
    (yield* this.layout.cache.edit(0))[AT_PERCENT_IN_USE] = percent;
  }
}
