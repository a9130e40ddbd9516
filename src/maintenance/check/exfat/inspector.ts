import type { BlockCache } from '../../../block/cache.ts';
import { BLOCK_SIZE } from '../../../block/device.ts';
import { BITS_PER_BLOCK } from '../../../exfat/bitmap.ts';
import { AT_PERCENT_IN_USE, PERCENT_UNKNOWN } from '../../../exfat/boot.ts';
import { END_OF_DIRECTORY, IN_USE, KNOWN_TYPES } from '../../../exfat/entry-set.ts';
import type { ExfatLayout } from '../../../exfat/layout.ts';
import { type OpenedExfat, openExfat } from '../../../exfat/mount.ts';
import type { Operation } from '../../../io/operation.ts';
import { type Entry, SLOT_SIZE } from '../../../layout/entry.ts';
import { type Inspector, type Located, STAGE, Survey } from '../survey.ts';
import { inspectBoot } from './boot.ts';
import { ExfatDirectoryCheck } from './directory.ts';
import { judgeSet } from './sets.ts';
import { inspectTables, judgeBitmap } from './tables.ts';

/** Fewer odd slots than this in a block are damage to a directory, not a sign that it is none. */
const MIN_JUNK_SLOTS = 4;

export class ExfatInspector implements Inspector {
  readonly layout: ExfatLayout;
  readonly declaredBlocks: number;
  readonly sizedDirectories = true;
  readonly #volume: OpenedExfat;
  #survey = new Survey();
  /** The run of clusters in use that `isAllocated` last came upon. */
  #usedFrom = 0;
  #usedTo = 0;

  private constructor(volume: OpenedExfat) {
    this.#volume = volume;
    this.layout = volume.layout;
    this.declaredBlocks = volume.boot.geometry.declaredBlocks;
  }

  static *open(cache: BlockCache): Operation<ExfatInspector> {
    const volume = yield* openExfat(cache);
    volume.layout.repairing = true;
    yield* judgeBitmap(volume);
    return new ExfatInspector(volume);
  }

  *inspectSystem(survey: Survey): Operation<Located[]> {
    this.#survey = survey;
    yield* inspectBoot(survey, this.#volume);
    return yield* inspectTables(survey, this.#volume);
  }

  *holdsEntries(cluster: number): Operation<boolean> {
    if (cluster === this.layout.root.first) return true;
    const bytes = yield* this.layout.cache.read(this.layout.clusterBlock(cluster));
    let plausible = 0;
    let junk = 0;
    for (let at = 0; at < BLOCK_SIZE && bytes[at] !== END_OF_DIRECTORY; at += SLOT_SIZE) {
      if (KNOWN_TYPES.includes(bytes[at] | IN_USE)) plausible++;
      else if (bytes[at] & IN_USE) junk++;
    }
    return junk < MIN_JUNK_SLOTS || junk <= plausible;
  }

  *asRepaired(directory: Entry): Operation<Entry> {
    return (yield* judgeSet(this.layout, directory, !this.#volume.bitmap.fault))?.repaired ?? directory;
  }

  inspectDirectory(survey: Survey, directory: Located, visit: (child: Entry) => Operation): Operation {
    return new ExfatDirectoryCheck(this.#volume, survey, directory).run(visit);
  }

  *forEachAllocated(from: number, to: number, visit: (cluster: number, bad: boolean) => void): Operation {
    const { bitmap, table } = this.layout;
    if (this.#volume.bitmap.fault) return;
    for (let cluster = yield* bitmap.find(from, to, true); cluster < to; ) {
      for (const end = yield* bitmap.find(cluster, to, false); cluster < end; cluster++) {
        // The FAT is 32 times the bitmap's size, and worth reading only for a cluster that nothing owns.
        visit(
          cluster,
          !this.#survey.claimed.has(cluster) && (yield* table.link(cluster)) === table.endMark - 8,
        );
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
