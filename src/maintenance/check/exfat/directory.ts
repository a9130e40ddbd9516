// Checks the slots of an exFAT directory.
import {
  ALLOCATION_POSSIBLE,
  AT_SECONDARY_FLAGS,
  BENIGN,
  BITMAP,
  checksumHolds,
  decodeName,
  END_OF_DIRECTORY,
  FILE,
  IN_USE,
  isSecondary,
  KNOWN_TYPES,
  LABEL,
  slotsForName,
  UNITS_PER_SLOT,
  UNUSED,
  UPCASE,
  vendorSlots,
} from '../../../exfat/entry-set.ts';
import { AT_LABEL_LENGTH, MAX_LABEL_UNITS } from '../../../exfat/label.ts';
import type { ExfatLayout } from '../../../exfat/layout.ts';
import type { OpenedExfat } from '../../../exfat/mount.ts';
import { decodeContent, vendorContent } from '../../../exfat/read-directory.ts';
import { upcase } from '../../../exfat/upcase.ts';
import { setSlotType, writeSlots } from '../../../exfat/write-directory.ts';
import type { Operation } from '../../../io/operation.ts';
import { DirectoryIndex } from '../../../layout/directory-index.ts';
import { blankEntry, type Entry, isDirectory, SLOT_SIZE, SLOTS_PER_BLOCK } from '../../../layout/entry.ts';
import { MAX_NAME_UNITS } from '../../../layout/names.ts';
import { hasMoveMark } from '../../../volume/move-mark.ts';
import { childPath, counted, type Located, STAGE, type Survey } from '../survey.ts';
import { judgeSet, keepSlots, rewriteSet } from './sets.ts';
import { isWholeAndUnclaimed } from './tables.ts';

/** TexFAT's padding and access table, which have no checksum. */
const UNSUMMED = [0xa1, 0xa2];

type Visit = (child: Entry) => Operation;

export class ExfatDirectoryCheck {
  readonly #volume: OpenedExfat;
  readonly #layout: ExfatLayout;
  readonly #survey: Survey;
  readonly #directory: Entry;
  readonly #path: string;
  readonly #names = new DirectoryIndex();

  constructor(volume: OpenedExfat, survey: Survey, { entry, path }: Located) {
    this.#volume = volume;
    this.#layout = volume.layout;
    this.#survey = survey;
    this.#directory = entry;
    this.#path = path;
  }

  *run(visit: Visit): Operation {
    for (let slot = 0; ; ) {
      const entry = yield* this.#layout.readEntry(this.#directory, slot);
      if (!entry) return yield* this.#inspectEnd(yield* this.#inspectGap(slot, Infinity));
      if (entry.slot > slot) yield* this.#inspectGap(slot, entry.slot);
      slot = entry.end;
      yield* entry.internal ? this.#inspectInternal(entry, visit) : this.#inspectFile(entry, visit);
    }
  }

  /** The first slot from `from` up to `to` whose type passes `test`; or else where those slots end. */
  *#find(
    from: number,
    to: number,
    test: (type: number) => boolean,
  ): Operation<[slot: number, found: boolean]> {
    const layout = this.#layout;
    let slot = from;
    while (slot < to) {
      yield;
      const block = yield* layout.slotBlock(this.#directory, slot);
      if (!block) break;
      const bytes = yield* layout.cache.read(block, layout.run);
      do {
        if (test(bytes[(slot % SLOTS_PER_BLOCK) * SLOT_SIZE])) return [slot, true];
      } while (++slot < to && slot % SLOTS_PER_BLOCK > 0);
    }
    return [slot, false];
  }

  *#retype(from: number, to: number, test: (type: number) => boolean, type: number): Operation {
    for (let next = from; ; ) {
      const [slot, found] = yield* this.#find(next, to, test);
      if (!found) return;
      yield* setSlotType(this.#layout, this.#directory, slot, type);
      next = slot + 1;
    }
  }

  /** Slots that belong to no set must be marked unused. Returns where the gap or the directory ends. */
  *#inspectGap(from: number, to: number): Operation<number> {
    let strays = 0;
    const [end] = yield* this.#find(from, to, (type) => {
      if (type & IN_USE) strays++;
      // A power cut leaves part of a set, but no slot of an unknown type.
      this.#survey.damaged ||=
        type !== END_OF_DIRECTORY && type !== UNUSED && !KNOWN_TYPES.includes(type | IN_USE);
      return type === END_OF_DIRECTORY;
    });
    if (strays > 0) {
      const message = `has ${counted(strays, 'slot')} of an entry set that belongs to no file`;
      this.#survey.report('orphaned-name', this.#path, message, STAGE.tidying, () =>
        this.#retype(from, end, (type) => type >= IN_USE, UNUSED),
      );
    }
    return end;
  }

  /**
   * Whether a set after the end mark was cut off by damage, rather than left from the cluster's earlier use. Once
   * a file has shown that the mark is false, it is the bitmap that is in doubt.
   */
  *#isLive({ record, first, size }: Entry, isMarkFalse: boolean): Operation<boolean> {
    const { layout, bitmap, upcase: table } = this.#volume;
    if (record[0] !== FILE) {
      const missing = (record[0] === BITMAP && !bitmap.entry) || (record[0] === UPCASE && !table.entry);
      return missing && !this.#directory.directory;
    }
    if (!checksumHolds(record)) return false;
    if (!size) return true;
    if (!layout.table.contains(first) || this.#survey.claimed.has(first)) return false;
    return isMarkFalse || bitmap.fault !== undefined || (yield* layout.bitmap.isUsed(first));
  }

  *#inspectEnd(endMark: number, isMarkFalse = false): Operation {
    const live: Entry[] = [];
    let junk = false;
    let entry: Entry | undefined;
    // A read passes over all junk up to the next set or end mark, so it is not repeated for each slot on the way.
    let readUpTo = 0;
    for (let next = endMark; ; ) {
      let type = 0;
      const [slot, found] = yield* this.#find(next, endMark + this.#survey.slotsPastEnd, (each) => {
        type = each;
        return each >= IN_USE;
      });
      if (!found) break;
      if (slot >= readUpTo && !isSecondary(type)) {
        entry = yield* this.#layout.readEntry(this.#directory, slot);
        readUpTo = entry?.slot ?? (yield* this.#find(slot, Infinity, (each) => each === END_OF_DIRECTORY))[0];
      }
      const isLive: boolean = entry?.slot === slot && (yield* this.#isLive(entry, isMarkFalse));
      if (entry && isLive) live.push(entry);
      else junk = true;
      next = entry && isLive ? entry.end : slot + 1;
    }
    if (live.length === 0 && !junk) return;
    if (junk && !isMarkFalse && live.some(({ size }) => size > 0))
      return yield* this.#inspectEnd(endMark, true);
    // Only during a survey is the root's length that of its sound clusters.
    const slots = this.#directory.clusters * this.#layout.clusterBlocks * SLOTS_PER_BLOCK;
    // Hidden files come first of all: until they are listed, their clusters look like anyone's to take.
    const [what, stage] = live.length > 0 ? ['entries', STAGE.copies] : ['junk', STAGE.tidying];
    this.#survey.report('bad-entry', this.#path, `has ${what} after its end mark`, stage, () =>
      this.#reveal(endMark, live, slots),
    );
  }

  *#reveal(endMark: number, live: Entry[], slots: number): Operation {
    let from = endMark + 1;
    for (const { slot, end } of live) {
      yield* this.#retype(from, slot, (type) => type === END_OF_DIRECTORY || type >= IN_USE, UNUSED);
      from = end;
    }
    yield* this.#retype(from, slots, (type) => type !== END_OF_DIRECTORY, END_OF_DIRECTORY);
    yield* this.#layout.cache.flush();
    if (live.length > 0) yield* setSlotType(this.#layout, this.#directory, endMark, UNUSED);
  }

  *#inspectInternal(entry: Entry, visit: Visit): Operation {
    const { layout, bitmap, upcase: table } = this.#volume;
    const { record } = entry;
    const [type] = record;
    const inRoot = !this.#directory.directory;
    if (entry.id === bitmap.entry?.id || entry.id === table.entry?.id) return;
    if (inRoot && type === LABEL) return this.#inspectLabel(entry);
    const texFat = layout.geometry.fatCount > 1;
    const otherBitmap = texFat && inRoot && type === BITMAP;
    const benign = type & BENIGN && ((texFat && UNSUMMED.includes(type)) || checksumHolds(record));
    const owned = otherBitmap
      ? [decodeContent(layout, blankEntry(0, record), record, 0, 0)]
      : vendorContent(layout, record);
    if ((otherBitmap || benign) && (yield* this.#claimAll(owned, entry, visit))) return;
    const message = `has a stray entry of type 0x${type.toString(16)}`;
    this.#survey.report('bad-entry', this.#path, message, STAGE.tidying, () => layout.remove(entry));
  }

  #inspectLabel({ record, slot }: Entry): void {
    const length = record[AT_LABEL_LENGTH];
    if (length <= MAX_LABEL_UNITS) return;
    const repaired = new Uint8Array(record);
    const [text] = Buffer.from(record).toString('utf16le', 2).split('\0');
    repaired[AT_LABEL_LENGTH] = Math.min(text.length, MAX_LABEL_UNITS);
    this.#survey.report('label', undefined, `the label claims ${length} characters`, STAGE.tidying, () =>
      writeSlots(this.#layout, this.#directory, slot, repaired),
    );
  }

  /** Returns false at the first content that is not sound. */
  *#claimAll(owned: Entry[], { name }: Entry, visit: Visit): Operation<boolean> {
    for (const content of owned) {
      if (!(yield* isWholeAndUnclaimed(this.#layout, content, this.#survey.claimed))) return false;
      yield* visit({ ...content, name });
    }
    return true;
  }

  *#inspectFile(entry: Entry, visit: Visit): Operation {
    const layout = this.#layout;
    const path = childPath(this.#path, entry.name);
    const fault = yield* judgeSet(layout, entry, !this.#volume.bitmap.fault);
    // Before any chain is repaired on the word of a damaged set.
    if (fault) this.#survey.report(fault.kind, path, fault.message, STAGE.tables, fault.fix);
    yield* this.#inspectName(entry, path);
    yield* visit(fault?.repaired ?? entry);
    if (yield* this.#claimAll(vendorContent(layout, entry.record), entry, visit)) return;
    const kept = keepSlots(
      vendorSlots(entry.record),
      (slot) => !(slot[AT_SECONDARY_FLAGS] & ALLOCATION_POSSIBLE),
    );
    // After half-moved files are repaired, since both their names have the same vendor's slots.
    this.#survey.report('bad-entry', path, "its vendor's clusters are not its own", STAGE.tidying, () =>
      rewriteSet(layout, entry, decodeName(entry.record), kept),
    );
  }

  *#inspectName(entry: Entry, path: string): Operation {
    const layout = this.#layout;
    const keyOf = ({ record }: Entry): string => upcase(decodeName(record), layout.capitals);
    const key = keyOf(entry);
    for (const slot of this.#names.candidates(key)) {
      const earlier = yield* layout.readEntry(this.#directory, slot);
      if (!earlier || keyOf(earlier) !== key) continue;
      const bothEmpty = [earlier, entry].every((each) => !isDirectory(each) && !each.size);
      const fix = () =>
        bothEmpty ? layout.remove(hasMoveMark(layout, earlier) ? earlier : entry) : this.#rename(entry);
      return this.#survey.report(
        'duplicate-name',
        path,
        'another entry has the same name',
        STAGE.tidying,
        fix,
      );
    }
    this.#names.add([key], entry.slot, entry.end);
  }

  /** Numbers a name within the slots that it has, which needs no room. */
  *#rename(entry: Entry): Operation {
    const layout = this.#layout;
    const room = Math.min(MAX_NAME_UNITS, slotsForName(entry.name.length) * UNITS_PER_SLOT);
    const extension = /\.[^.]{1,4}$/.exec(entry.name)?.[0] ?? '';
    const stem = entry.name.slice(0, entry.name.length - extension.length);
    for (let number = 1; ; number++) {
      const ending = `~${number}${extension}`;
      const name = stem.slice(0, room - ending.length).replace(/[\ud800-\udbff]$/u, '') + ending;
      if (!(yield* layout.search.find(this.#directory, name))) return yield* rewriteSet(layout, entry, name);
    }
  }
}
