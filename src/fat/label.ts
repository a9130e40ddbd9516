import { readBpb } from '../block/bpb.ts';
import { sdError } from '../io/errors.ts';
import { lazy } from '../io/lazy.ts';
import type { Operation } from '../io/operation.ts';
import { fromCodePage } from '../io/text.ts';
import { type Entry, VOLUME_LABEL } from '../layout/entry.ts';
import { type LabelStore, MODIFIED } from '../layout/layout.ts';
import type { FatLayout } from './layout.ts';
import { DELETED, RESERVED_ATTRIBUTES, SHORT_NAME_LENGTH } from './slots.ts';

const NO_LABEL = 'NO NAME';
/** From the boot sector's flags byte. */
const TO_SIGNATURE = 1;
const TO_LABEL = 6;

export function isValidLabel(label: string): boolean {
  return !/^ |[\p{Cc}"*+,./:;<=>?[\\\]|]/u.test(label);
}

/** The 11 bytes of a label, in upper case; for an empty one, the boot sector's "NO NAME". */
export function encodeFatLabel(label: string, codePage = 437): Uint8Array {
  const text = label.trimEnd().toUpperCase() || NO_LABEL;
  const bytes = lazy.iconv().encode(text, `cp${codePage}`);
  const refuse = (why: string) => sdError('EINVAL', `the label ${JSON.stringify(label)} ${why}`);
  if (!isValidLabel(text)) {
    throw refuse('starts with a space, or holds a control character or one of "*+,./:;<=>?[\\]|');
  }
  if (lazy.iconv().decode(bytes, `cp${codePage}`) !== text)
    throw refuse(`does not fit code page ${codePage}`);
  if (bytes.length > SHORT_NAME_LENGTH) throw refuse('is longer than 11 characters');
  const padded = new Uint8Array(SHORT_NAME_LENGTH).fill(0x20);
  padded.set(bytes);
  if (padded[0] === DELETED) padded[0] = 0x05;
  return padded;
}

function decodeLabel(stored: Uint8Array, codePage: number): string {
  const bytes = [...stored.subarray(0, SHORT_NAME_LENGTH)];
  if (bytes[0] === 0x05) bytes[0] = DELETED;
  return fromCodePage(bytes, codePage).replace(/[ \0]+$/, '');
}

/** The boot sector's copy of the label, if it is of a kind that has one. */
export function bootLabel({ flagsOffset, codePage }: FatLayout, boot: Uint8Array): string | undefined {
  if (!flagsOffset || boot[flagsOffset + TO_SIGNATURE] !== 0x29) return undefined;
  return decodeLabel(boot.subarray(flagsOffset + TO_LABEL), codePage);
}

/** Where FAT32 keeps a copy of its boot sector, or 0. */
export function backupBootBlock(layout: FatLayout, boot: Uint8Array): number {
  const { backupBootSector, reservedSectors } = readBpb(boot);
  const block = layout.type === 'fat32' ? backupBootSector : 0;
  return block < reservedSectors && block !== layout.infoBlock ? block : 0;
}

/** Erased flash has the label's attribute too, among all the others. */
function isLabel({ attributes }: Entry): boolean {
  return (attributes & VOLUME_LABEL) > 0 && !(attributes & RESERVED_ATTRIBUTES);
}

/** The label is an entry in the root. The boot sector has a copy, which Windows leaves stale. */
export class FatLabels implements LabelStore {
  readonly #layout: FatLayout;
  readonly #now: () => number;

  constructor(layout: FatLayout, now: () => number) {
    this.#layout = layout;
    this.#now = now;
  }

  *read(): Operation<string> {
    const entry = yield* this.#find();
    if (!entry) return '';
    return decodeLabel(entry.record, this.#layout.codePage);
  }

  check(label: string): void {
    encodeFatLabel(label, this.#layout.codePage);
  }

  *write(label: string): Operation {
    const layout = this.#layout;
    const bytes = encodeFatLabel(label, layout.codePage);
    let entry = yield* this.#find();
    layout.unfinished++;
    if (label.trim()) {
      entry ??= yield* layout.insert(layout.root, 'LABEL', {
        ...layout.newEntry(VOLUME_LABEL),
        internal: true,
      });
      entry.record.set(bytes);
      layout.setTime(entry, MODIFIED, this.#now());
      yield* layout.update(entry);
    } else if (entry) {
      yield* layout.remove(entry);
    }
    yield* this.copyToBootSector();
    layout.unfinished--;
  }

  *copyToBootSector(): Operation {
    const layout = this.#layout;
    const bytes = (yield* this.#find())?.record.subarray(0, SHORT_NAME_LENGTH) ?? encodeFatLabel('');
    const boot = yield* layout.cache.read(0);
    if (bootLabel(layout, boot) === undefined) return;
    for (const block of new Set([0, backupBootBlock(layout, boot)])) {
      (yield* layout.cache.edit(block)).set(bytes, layout.flagsOffset + TO_LABEL);
    }
  }

  *#find(): Operation<Entry | undefined> {
    return yield* this.#layout.findEntry(this.#layout.root, isLabel);
  }
}
