import type { BlockCache } from '../../../block/cache.ts';
import { BLOCK_SIZE } from '../../../block/device.ts';
import type { Geometry } from '../../../fat/geometry.ts';
import { backupBootBlock, bootLabel, FatLabels, isValidLabel } from '../../../fat/label.ts';
import { AT_FREE_COUNT, AT_LAST_ALLOCATED, type FatLayout } from '../../../fat/layout.ts';
import { AT_INFO_SIGNATURE, INFO_LEAD_SIGNATURE, INFO_SIGNATURE, mountFat } from '../../../fat/mount.ts';
import { DELETED, END_OF_DIRECTORY } from '../../../fat/slots.ts';
import { readUint, writeUint } from '../../../io/bytes.ts';
import { hasCode } from '../../../io/errors.ts';
import type { Operation } from '../../../io/operation.ts';
import { type Entry, SLOT_SIZE } from '../../../layout/entry.ts';
import { UNKNOWN } from '../../../layout/layout.ts';
import { type Inspector, type Located, STAGE, type Survey } from '../survey.ts';
import { FatDirectoryCheck, isPlausibleSlot } from './directory.ts';

const AT_MEDIA = 21;
const AT_INFO_END_SIGNATURE = 508;
const INFO_END_SIGNATURE = 0xaa550000;
const NOT_COUNTED = 0xffffffff;
/** Fewer odd slots than this in a block are damage to a directory, not a sign that it is none. */
const MIN_JUNK_SLOTS = 4;

export class FatInspector implements Inspector {
  readonly layout: FatLayout;
  readonly declaredBlocks: number;
  readonly sizedDirectories = false;
  readonly #geometry: Geometry;

  private constructor(layout: FatLayout, geometry: Geometry) {
    this.layout = layout;
    this.declaredBlocks = geometry.declaredBlocks;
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
    return [];
  }

  *holdsEntries(cluster: number): Operation<boolean> {
    const bytes = yield* this.layout.cache.read(this.layout.clusterBlock(cluster));
    let plausible = 0;
    let junk = 0;
    for (let at = 0; at < BLOCK_SIZE; at += SLOT_SIZE) {
      // An end mark at the very start proves nothing: many kinds of file begin with a zero.
      if (bytes[at] === END_OF_DIRECTORY && bytes[0] !== END_OF_DIRECTORY) break;
      if (bytes[at] === END_OF_DIRECTORY || bytes[at] === DELETED) continue;
      if (isPlausibleSlot(bytes.subarray(at, at + SLOT_SIZE))) plausible++;
      else junk++;
    }
    return junk < MIN_JUNK_SLOTS || junk <= plausible;
  }

  inspectDirectory(survey: Survey, directory: Located, visit: (child: Entry) => Operation): Operation {
    return new FatDirectoryCheck(this.layout, survey, directory).run(visit);
  }

  *forEachAllocated(from: number, to: number, visit: (cluster: number, bad: boolean) => void): Operation {
    const { table, cache } = this.layout;
    const perBlock = (8 * BLOCK_SIZE) / table.bits;
    for (let cluster = from; cluster < to; cluster++) {
      // Most of a table is empty, and a block of zeros is quicker to see than its links.
      if (table.bits > 12 && cluster % perBlock === 0) {
        yield;
        const block = table.blockOf(cluster);
        if (isZero(yield* cache.read(block, table.blockOf(table.clusterCount) - block + 1))) {
          cluster += perBlock - 1;
          continue;
        }
      }
      const link = yield* table.link(cluster);
      if (link) visit(cluster, link === table.endMark - 8);
    }
  }

  *inspectSummary(survey: Survey, freeClusters: number): Operation {
    yield* this.#inspectInfo(survey, freeClusters);
    yield* this.#inspectLabel(survey);
    yield* this.#inspectBackup(survey);
  }

  *markClean(): Operation {
    const { table } = this.layout;
    if (table.bits > 12 && (yield* table.link(1)) !== table.endMark) yield* table.setLink(1, table.endMark);
    yield* this.layout.markInUse(false);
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

  *#inspectLabel(survey: Survey): Operation {
    const labels = new FatLabels(this.layout, Date.now);
    let label: string;
    try {
      label = yield* labels.read();
    } catch (error) {
      // The root's own damage has been reported.
      if (hasCode(error, 'EUCLEAN')) return;
      throw error;
    }
    if (!isValidLabel(label)) {
      const message = `the label ${JSON.stringify(label)} is not valid`;
      return survey.report('label', undefined, message, STAGE.summary, () => labels.write(''));
    }
    const copy = bootLabel(this.layout, yield* this.layout.cache.read(0));
    if (copy === undefined || copy === (label || 'NO NAME')) return;
    const message = `the label is ${JSON.stringify(label)}, but the boot sector says ${JSON.stringify(copy)}`;
    survey.report('label', undefined, message, STAGE.summary, () => labels.copyToBootSector());
  }

  *#inspectBackup(survey: Survey): Operation {
    const { cache, flagsOffset } = this.layout;
    const backup = backupBootBlock(this.layout, yield* cache.read(0));
    if (!backup || backup === this.#geometry.infoBlock) return;
    function* bootAsClosed(block: number): Operation<Buffer> {
      const bytes = Buffer.from(yield* cache.read(block));
      bytes[flagsOffset] &= 0xfe;
      return bytes;
    }
    if ((yield* bootAsClosed(0)).equals(yield* bootAsClosed(backup))) return;
    survey.report(
      'boot-sector',
      undefined,
      'the boot sector and its backup differ',
      STAGE.summary,
      function* () {
        const boot = yield* bootAsClosed(0);
        (yield* cache.edit(backup)).set(boot);
      },
    );
  }
}

const ZERO_BLOCK = Buffer.alloc(BLOCK_SIZE);

function isZero(block: Uint8Array): boolean {
  return ZERO_BLOCK.equals(block);
}
