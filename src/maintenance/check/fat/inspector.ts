import type { BlockCache } from '../../../block/cache.ts';
import type { Geometry } from '../../../fat/geometry.ts';
import { backupBootBlock } from '../../../fat/label.ts';
import { AT_FREE_COUNT, AT_LAST_ALLOCATED, type FatLayout } from '../../../fat/layout.ts';
import { AT_INFO_SIGNATURE, INFO_LEAD_SIGNATURE, INFO_SIGNATURE, mountFat } from '../../../fat/mount.ts';
import { DELETED } from '../../../fat/slots.ts';
import { readUint, writeUint } from '../../../io/bytes.ts';
import type { Operation } from '../../../io/operation.ts';
import type { Entry } from '../../../layout/entry.ts';
import { UNKNOWN } from '../../../layout/layout.ts';
import { type BlockContent, type Inspector, type Located, STAGE, type Survey } from '../survey.ts';
import { AT_MEDIA, haveSameSizes, isSigned } from './boot.ts';
import { FatDirectoryCheck } from './directory.ts';
import { inspectLabel, refreshBootLabel } from './label.ts';
import { doubtOfDirectory, judgeFatBlock, readSoundEntry, startsDirectory } from './slots.ts';

const AT_INFO_END_SIGNATURE = 508;
const INFO_END_SIGNATURE = 0xaa550000;
const NOT_COUNTED = 0xffffffff;
/** Beside the mark of a volume in use. It asks Windows for a thorough check. */
const NEEDS_SCAN = 0x02;

export class FatInspector implements Inspector {
  readonly layout: FatLayout;
  readonly declaredBlocks: number;
  readonly sizedDirectories = false;
  readonly unusedSlot: number = DELETED;
  readonly fats: Inspector['fats'];
  readonly damageMark: Inspector['damageMark'];
  readonly #geometry: Geometry;

  private constructor(layout: FatLayout, geometry: Geometry) {
    this.layout = layout;
    this.declaredBlocks = geometry.declaredBlocks;
    this.fats = { start: geometry.fatStart, blocks: geometry.fatBlocks, count: geometry.mirrors + 1 };
    this.damageMark = layout.flagsOffset ? { offset: layout.flagsOffset, bit: NEEDS_SCAN } : undefined;
    this.#geometry = geometry;
  }

  static *open(cache: BlockCache, geometry: Geometry, codePage: number): Operation<FatInspector> {
    const layout = yield* mountFat(cache, geometry, { codePage });
    layout.freeCount = UNKNOWN;
    return new FatInspector(layout, geometry);
  }

  *inspectSystem(survey: Survey): Operation<Located[]> {
    const { table, cache } = this.layout;
    if (((yield* table.link(0)) | 0x0f) >>> 0 !== table.endMark) {
      const mark = table.endMark - 0x0f + ((yield* cache.read(0))[AT_MEDIA] & 0x0f);
      survey.report('boot-sector', undefined, 'the FAT has no media mark', STAGE.tables, () =>
        table.setLink(0, mark),
      );
    }
    // This driver never clears that bit of link 1. What a PC or a camera left past a file's size may be wanted.
    survey.damaged ||= table.bits > 12 && (yield* table.link(1)) < table.endMark / 2;
    return [];
  }

  judgeBlock(block: number): Operation<BlockContent> {
    return judgeFatBlock(this.layout, block);
  }

  startsDirectory(cluster: number): Operation<boolean> {
    return startsDirectory(this.layout, cluster);
  }

  doubtOf(directory: Entry): Operation<number> {
    return doubtOfDirectory(this.layout, directory);
  }

  readEntry(directory: Entry, slot: number): Operation<Entry | undefined> {
    return readSoundEntry(this.layout, directory, slot);
  }

  inspectDirectory(survey: Survey, directory: Located, visit: (child: Entry) => Operation): Operation {
    return new FatDirectoryCheck(this.layout, survey, directory).run(visit);
  }

  *forEachAllocated(
    survey: Survey,
    from: number,
    to: number,
    visit: (cluster: number, bad: boolean) => void,
  ): Operation {
    const { table } = this.layout;
    yield* table.scan(from, to, (link, cluster) => {
      if (!link) return false;
      visit(cluster, link === table.badMark);
      const isWild = link < table.badMark && (!table.contains(link) || survey.claimed.has(link));
      if (isWild && !survey.claimed.has(cluster)) survey.wildLinks++;
      return false;
    });
  }

  *inspectSummary(survey: Survey, freeClusters: number): Operation {
    yield* this.#inspectInfo(survey, freeClusters);
    yield* inspectLabel(this.layout, survey);
    yield* this.#inspectBackup(survey);
  }

  *markClean(): Operation {
    const { table, cache, flagsOffset } = this.layout;
    if (table.bits > 12 && (yield* table.link(1)) !== table.endMark) yield* table.setLink(1, table.endMark);
    yield* refreshBootLabel(this.layout);
    yield* this.#refreshBackup();
    yield* cache.flush();
    yield* this.layout.markInUse(false);
    if (flagsOffset) (yield* cache.edit(0))[flagsOffset] &= ~NEEDS_SCAN;
  }

  *#inspectInfo(survey: Survey, free: number): Operation {
    const { cache, infoBlock: valid } = this.layout;
    const { infoBlock } = this.#geometry;
    if (!infoBlock) return;
    const info = yield* cache.read(infoBlock);
    const stored = readUint(info, AT_FREE_COUNT, 4);
    const signed = valid && readUint(info, AT_INFO_END_SIGNATURE, 4) === INFO_END_SIGNATURE;
    // "Unknown" is a legal count, but a repair may as well leave a true one.
    if (signed && (stored === free || (stored === NOT_COUNTED && !this.layout.unclean))) return;
    const message = signed
      ? `the stored count of free clusters is ${stored}, not ${free}`
      : 'FSInfo is not valid';
    survey.report('free-count', undefined, message, STAGE.summary, function* () {
      const bytes = yield* cache.edit(infoBlock, !signed);
      writeUint(bytes, 0, 4, INFO_LEAD_SIGNATURE);
      writeUint(bytes, AT_INFO_SIGNATURE, 4, INFO_SIGNATURE);
      writeUint(bytes, AT_FREE_COUNT, 4, free);
      if (!signed) writeUint(bytes, AT_LAST_ALLOCATED, 4, NOT_COUNTED);
      writeUint(bytes, AT_INFO_END_SIGNATURE, 4, INFO_END_SIGNATURE);
    });
  }

  /** FAT32's boot sector, as of a closed volume, and its backup if that differs. */
  *#findStaleBackup(): Operation<{ block: number; boot: Buffer; backup: Buffer } | undefined> {
    const { cache, flagsOffset } = this.layout;
    const boot = Buffer.from(yield* cache.read(0));
    const block = backupBootBlock(this.layout, boot);
    if (!block || block === this.#geometry.infoBlock) return undefined;
    const backup = Buffer.from(yield* cache.read(block));
    boot[flagsOffset] &= 0xfe & ~NEEDS_SCAN;
    return boot.equals(backup) ? undefined : { block, boot, backup };
  }

  *#refreshBackup(): Operation {
    const stale = yield* this.#findStaleBackup();
    if (stale) (yield* this.layout.cache.edit(stale.block)).set(stale.boot);
  }

  *#inspectBackup(survey: Survey): Operation {
    const stale = yield* this.#findStaleBackup();
    // Other systems change the flags, the label and the boot code in the boot sector alone.
    if (
      !stale ||
      (haveSameSizes(stale.boot, stale.backup) && isSigned(stale.boot) === isSigned(stale.backup))
    )
      return;
    const message = 'the boot sector and its backup differ';
    survey.report('boot-sector', undefined, message, STAGE.summary, () => this.#refreshBackup());
  }
}
