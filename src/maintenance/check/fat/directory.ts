// Checks the slots of a FAT directory.
import type { FatLayout } from '../../../fat/layout.ts';
import { decodeRecord } from '../../../fat/read-directory.ts';
import { aliasFor, encodeShortName } from '../../../fat/short-name.ts';
import {
  AT_ATTRIBUTES,
  AT_CASE,
  AT_CHECKSUM,
  AT_CLUSTER_LOW,
  AT_SIZE,
  DELETED,
  END_OF_DIRECTORY,
  LONG_NAME,
  shortNameChecksum,
  UNITS_PER_SLOT,
} from '../../../fat/slots.ts';
import { editSlot, encodeCluster } from '../../../fat/write-directory.ts';
import { readUint } from '../../../io/bytes.ts';
import { hasCode } from '../../../io/errors.ts';
import type { Operation } from '../../../io/operation.ts';
import {
  DIRECTORY,
  type Entry,
  isDirectory,
  SLOT_SIZE,
  SLOTS_PER_BLOCK,
  VOLUME_LABEL,
} from '../../../layout/entry.ts';
import { childPath, counted, type Located, STAGE, type Survey } from '../survey.ts';
import { DOT_NAMES, hasBadName, hasContent, isPlausibleSlot, rawName, readSoundEntry } from './slots.ts';

/** In the case byte: the entry has a long name only, and junk for a short one. */
const NO_SHORT_NAME = 0x20;

export class FatDirectoryCheck {
  readonly #layout: FatLayout;
  readonly #survey: Survey;
  readonly #directory: Entry;
  readonly #path: string;
  /** Each short name seen, and the key of its whole name if it is an empty file's. */
  readonly #names = new Map<string, string>();

  constructor(layout: FatLayout, survey: Survey, { entry, path }: Located) {
    this.#layout = layout;
    this.#survey = survey;
    this.#directory = entry;
    this.#path = path;
  }

  *run(visit: (child: Entry) => Operation): Operation {
    for (let slot = 0; ; ) {
      const entry = yield* readSoundEntry(this.#layout, this.#directory, slot);
      yield* this.#inspectGap(slot, entry?.slot ?? Infinity);
      if (!entry) break;
      slot = entry.end;
      if (entry.internal) {
        this.#inspectInternal(entry);
      } else {
        yield* this.#inspectEntry(entry);
        yield* visit(entry);
      }
    }
    // Last, because repairing them may move an entry that other findings refer to.
    if (this.#directory.directory) yield* this.#inspectDots(this.#directory.directory);
  }

  *#read(slot: number): Operation<Uint8Array | undefined> {
    const block = yield* this.#layout.slotBlock(this.#directory, slot);
    const at = (slot % SLOTS_PER_BLOCK) * SLOT_SIZE;
    return block
      ? (yield* this.#layout.cache.read(block, this.#layout.run)).subarray(at, at + SLOT_SIZE)
      : undefined;
  }

  *#setMarks(slots: number[], mark: number): Operation {
    for (const slot of slots) (yield* editSlot(this.#layout, this.#directory, slot))[0] = mark;
  }

  *#inspectDots(parent: Entry): Operation {
    const layout = this.#layout;
    const directory = this.#directory;
    for (const [slot, cluster] of [directory.first, parent.directory ? parent.first : 0].entries()) {
      const record = yield* this.#read(slot);
      const found = record && rawName(record) === DOT_NAMES[slot] ? decodeRecord(layout, record) : undefined;
      const isRight = found && isDirectory(found) && found.first === cluster;
      if (isRight && !(found.record[AT_CASE] & NO_SHORT_NAME)) continue;
      // A power cut in a move leaves ".." wrong, but never missing, and never touches ".".
      this.#survey.damaged ||= !found || slot === 0;
      const message = `its "${DOT_NAMES[slot].trim()}" entry is ${found ? 'wrong' : 'missing'}`;
      this.#survey.report('dot-entry', this.#path, message, STAGE.tidying, () =>
        this.#writeDot(slot, cluster),
      );
    }
  }

  *#writeDot(slot: number, cluster: number): Operation {
    const layout = this.#layout;
    const directory = this.#directory;
    if (!(yield* this.#moveAside(slot))) return;
    const record = yield* editSlot(layout, directory, slot);
    record.set(directory.record);
    record.set(Buffer.from(DOT_NAMES[slot]));
    record[AT_ATTRIBUTES] = DIRECTORY;
    record[AT_CASE] = 0;
    record.fill(0, AT_SIZE);
    encodeCluster(layout, record, cluster);
  }

  /** Moves a file out of a dot entry's slot. Returns false if there is no room for it elsewhere. */
  *#moveAside(slot: number): Operation<boolean> {
    const layout = this.#layout;
    let entry = yield* layout.readEntry(this.#directory, 0);
    while (entry && entry.end <= slot) entry = yield* layout.readEntry(this.#directory, entry.end);
    if (!entry || entry.slot > slot || entry.internal) return true;
    // A dot entry with a damaged name is no file.
    if (
      isDirectory(entry) &&
      [0, this.#directory.first, this.#directory.directory?.first].includes(entry.first)
    ) {
      return true;
    }
    const directory = { ...this.#directory, clusters: layout.root.clusters };
    try {
      // A name of as many slots makes the room. The slots are then copied, since their code page is unknown.
      const count = entry.end - entry.slot;
      const name = count === 1 ? 'FSCK.CHK' : 'x'.repeat((count - 2) * UNITS_PER_SLOT + 9);
      const room = yield* layout.insert(directory, name, entry);
      for (let index = 0; index < count; index++) {
        const record = new Uint8Array((yield* this.#read(entry.slot + index)) as Uint8Array);
        (yield* editSlot(layout, directory, room.slot + index)).set(record);
      }
    } catch (error) {
      if (hasCode(error, 'ENOSPC')) return false;
      throw error;
    }
    yield* layout.cache.flush();
    yield* layout.remove(entry);
    return true;
  }

  /** Slots that belong to no entry must be marked free, and nothing may follow the end mark. */
  *#inspectGap(from: number, to: number): Operation {
    const layout = this.#layout;
    const orphans: number[] = [];
    const endMarks: number[] = [];
    const junk: number[] = [];
    const hidden: number[] = [];
    let hiding = 0;
    for (let slot = from; slot < to; slot++) {
      if (slot > endMarks[0] + this.#survey.slotsPastEnd) break;
      if (slot % SLOTS_PER_BLOCK === 0) yield;
      const record = yield* this.#read(slot);
      if (!record) break;
      if (record[0] === END_OF_DIRECTORY) endMarks.push(slot);
      else if (record[0] === DELETED) continue;
      else if (endMarks.length === 0) (record[AT_ATTRIBUTES] === LONG_NAME ? orphans : junk).push(slot);
      else if (!isPlausibleSlot(layout, record) && !(yield* hasContent(layout, record))) junk.push(slot);
      else {
        hidden.push(slot);
        hiding = endMarks.length;
      }
    }
    if (orphans.length > 0) {
      const message = `has ${counted(orphans.length, 'slot')} of a long name that belongs to no file`;
      this.#survey.report('orphaned-name', this.#path, message, STAGE.tidying, () =>
        this.#setMarks(orphans, DELETED),
      );
    }
    if (hiding > 0 || junk.length > 0) {
      const message =
        hiding > 0 ? 'has entries after its end mark' : `has ${counted(junk.length, 'slot')} of junk`;
      this.#survey.report('bad-entry', this.#path, message, STAGE.tidying, () =>
        this.#uncover(junk, hidden, endMarks.slice(0, hiding)),
      );
    }
  }

  /**
   * Brings back what end marks hid, except for stale entries: those whose clusters are free, or another's. Among
   * entries that prove the mark false, a file whose clusters are another's too is a cross-link like any other.
   */
  *#uncover(junk: number[], hidden: number[], endMarks: number[]): Operation {
    const { table, cache } = this.#layout;
    const stale: number[] = [];
    const shared: number[] = [];
    let isMarkFalse = false;
    for (const slot of hidden) {
      const record = yield* this.#read(slot);
      if (!record || record[AT_ATTRIBUTES] === LONG_NAME) continue;
      const entry = decodeRecord(this.#layout, new Uint8Array(record));
      if (!entry.first) continue;
      if (!table.contains(entry.first) || !(yield* table.link(entry.first))) stale.push(slot);
      else if (!this.#survey.claimed.has(entry.first)) isMarkFalse = true;
      else (isDirectory(entry) ? stale : shared).push(slot);
    }
    yield* this.#setMarks([...junk, ...stale, ...(isMarkFalse ? [] : shared)], DELETED);
    yield* cache.flush();
    yield* this.#setMarks(endMarks, DELETED);
  }

  #inspectInternal(entry: Entry): void {
    const layout = this.#layout;
    const isLabel = entry.attributes & VOLUME_LABEL;
    if (this.#directory.directory && entry.end <= DOT_NAMES.length && !isLabel) return;
    if (isLabel && !entry.first && !entry.size && !isDirectory(entry)) return;
    const path = childPath(this.#path, entry.name);
    if (isLabel) {
      this.#survey.report('bad-entry', path, 'has content, but is marked as a label', STAGE.tidying, () =>
        layout.update({ ...entry, attributes: entry.attributes & ~VOLUME_LABEL }),
      );
    } else if (DOT_NAMES.includes(rawName(entry.record)) && isDirectory(entry)) {
      this.#survey.damaged = true;
      this.#survey.report('dot-entry', this.#path, 'has a stray dot entry', STAGE.tidying, () =>
        layout.remove(entry),
      );
    } else {
      this.#survey.report('bad-name', path, 'its short name starts with a dot', STAGE.tidying, () =>
        this.#rename(entry),
      );
    }
  }

  *#inspectEntry(entry: Entry): Operation {
    const layout = this.#layout;
    const path = childPath(this.#path, entry.name);
    const empty = !isDirectory(entry) && !entry.size ? layout.nameKey(entry.name) : '';
    const earlier = this.#names.get(rawName(entry.record));
    this.#names.set(rawName(entry.record), empty);
    if (entry.alias && entry.record[AT_CASE] & NO_SHORT_NAME) {
      // Its short name means nothing.
    } else if (entry.record[AT_CASE] & NO_SHORT_NAME || hasBadName(entry.record)) {
      this.#survey.report('bad-name', path, 'its short name is not valid', STAGE.tidying, () =>
        this.#rename(entry),
      );
    } else if (earlier !== undefined) {
      const fix = () => (empty && earlier === empty ? layout.remove(entry) : this.#rename(entry));
      this.#survey.report(
        'duplicate-name',
        path,
        'another entry has the same short name',
        STAGE.tidying,
        fix,
      );
    }
    if (entry.attributes !== entry.record[AT_ATTRIBUTES]) {
      this.#survey.report('bad-entry', path, 'is a file, but is marked as a directory', STAGE.entries, () =>
        layout.update(entry),
      );
    }
    if (isDirectory(entry) && readUint(entry.record, AT_SIZE, 4)) {
      this.#survey.report('size-mismatch', path, 'is a directory, but has a size', STAGE.tidying, () =>
        layout.update(entry),
      );
    }
    for (let slot = entry.slot; slot < entry.end - 1; slot++) {
      const record = yield* this.#read(slot);
      if (!record || (!record[AT_CASE] && !readUint(record, AT_CLUSTER_LOW, 2))) continue;
      const directory = this.#directory;
      this.#survey.report('bad-entry', path, 'its long name has stray bytes', STAGE.tidying, function* () {
        (yield* editSlot(layout, directory, slot)).fill(0, AT_CLUSTER_LOW, AT_CLUSTER_LOW + 2)[AT_CASE] = 0;
      });
    }
  }

  /** Gives an entry a new short name where it is, which needs no room. A long name stays. */
  *#rename(entry: Entry): Operation {
    const layout = this.#layout;
    const base = entry.name.replace(/[^\w.]|^\.|\.$/g, '_');
    let attempt = 1;
    while (yield* layout.search.find(this.#directory, aliasFor(base, attempt))) attempt++;
    encodeShortName(entry.record, aliasFor(base, attempt).toUpperCase());
    entry.record[AT_CASE] &= ~NO_SHORT_NAME;
    for (let slot = entry.slot; slot < entry.end - 1; slot++) {
      (yield* editSlot(layout, this.#directory, slot))[AT_CHECKSUM] = shortNameChecksum(entry.record);
    }
    yield* layout.update(entry);
  }
}
