import { sdError } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { blankEntry, type Entry, SLOT_SIZE } from '../layout/entry.ts';
import type { LabelStore } from '../layout/layout.ts';
import { LABEL } from './entry-set.ts';
import type { ExfatLayout } from './layout.ts';
import { addSet, writeSlots } from './write-directory.ts';

export const MAX_LABEL_UNITS = 11;
export const AT_LABEL_LENGTH = 1;
const AT_TEXT = 2;

/** The root's slot for a label. Unlike FAT's, it keeps its case and may be in any script. */
export function encodeExfatLabel(label: string): Uint8Array {
  const refuse = (why: string) => sdError('EINVAL', `the label ${JSON.stringify(label)} ${why}`);
  const text = label.trimEnd();
  if (text.length > MAX_LABEL_UNITS) throw refuse('is longer than 11 characters');
  if (/[\p{Cc}"*/:<>?\\|]/u.test(text)) throw refuse('holds a control character or one of "*/:<>?\\|');
  const slot = Buffer.alloc(SLOT_SIZE);
  slot[0] = LABEL;
  slot[AT_LABEL_LENGTH] = text.length;
  slot.write(text, AT_TEXT, 'utf16le');
  return slot;
}

/** The label is a slot anywhere in the root, or nowhere. */
export class ExfatLabels implements LabelStore {
  readonly #layout: ExfatLayout;

  constructor(layout: ExfatLayout) {
    this.#layout = layout;
  }

  *read(): Operation<string> {
    const slot = (yield* this.#find())?.record;
    if (!slot) return '';
    const end = AT_TEXT + 2 * Math.min(slot[AT_LABEL_LENGTH], MAX_LABEL_UNITS);
    return Buffer.from(slot).toString('utf16le', AT_TEXT, end);
  }

  check(label: string): void {
    encodeExfatLabel(label);
  }

  /** A label of no characters is no label, and keeps its slot for the next. */
  *write(label: string): Operation {
    const layout = this.#layout;
    const slot = encodeExfatLabel(label);
    const old = yield* this.#find();
    if (old) yield* writeSlots(layout, layout.root, old.slot, slot);
    else if (slot[AT_LABEL_LENGTH])
      yield* addSet(layout, layout.root, { ...blankEntry(0, slot), internal: true });
  }

  *#find(): Operation<Entry | undefined> {
    return yield* this.#layout.findEntry(this.#layout.root, (entry) => entry.record[0] === LABEL);
  }
}
