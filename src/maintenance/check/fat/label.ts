import { bootLabel, FatLabels, isValidLabel } from '../../../fat/label.ts';
import type { FatLayout } from '../../../fat/layout.ts';
import { hasCode } from '../../../io/errors.ts';
import type { Operation } from '../../../io/operation.ts';
import { type Entry, VOLUME_LABEL } from '../../../layout/entry.ts';
import { STAGE, type Survey } from '../survey.ts';
import { asciiName, readSoundEntry } from './slots.ts';

const UNDERSCORE = 0x5f;

function* findLabel(layout: FatLayout): Operation<Entry | undefined> {
  try {
    let entry = yield* readSoundEntry(layout, layout.root, 0);
    while (entry && !(entry.attributes & VOLUME_LABEL))
      entry = yield* readSoundEntry(layout, layout.root, entry.end);
    return entry;
  } catch (error) {
    // The root's own damage has been reported.
    if (hasCode(error, 'EUCLEAN')) return undefined;
    throw error;
  }
}

/** The label is the root's. Windows never updates the copy in the boot sector, so that may say anything. */
export function* inspectLabel(layout: FatLayout, survey: Survey): Operation {
  const entry = yield* findLabel(layout);
  if (!entry) return;
  const text = asciiName(entry.record)
    .replace(/[ \0]+$/, '')
    .replace(/[\x80-\xff]/g, '_');
  if (isValidLabel(text)) return;
  survey.report(
    'label',
    undefined,
    `the label ${JSON.stringify(text)} is not valid`,
    STAGE.summary,
    function* () {
      for (const [at, letter] of [...text].entries()) {
        if (!isValidLabel(at === 0 ? letter : `_${letter}`)) entry.record[at] = UNDERSCORE;
      }
      yield* layout.update(entry);
    },
  );
}

/** A volume that is being repaired anyway gets a true copy, which fsck.fat asks for. */
export function* refreshBootLabel(layout: FatLayout): Operation {
  const labels = new FatLabels(layout, Date.now);
  const label = yield* labels.read();
  const copy = bootLabel(layout, yield* layout.cache.read(0));
  if (copy !== undefined && copy !== (label || 'NO NAME')) yield* labels.copyToBootSector();
}
