// Clusters that two entries claim: a move that was cut short, or damage.
import { hasCode } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import { type Entry, isDirectory } from '../../layout/entry.ts';
import { copyContent } from '../../volume/copy.ts';
import { withContentOf } from '../../volume/create.ts';
import { hasMoveMark, looksMoved } from '../../volume/move-mark.ts';
import { cutEntry, endChain } from './cut.ts';
import type { Pass } from './job.ts';
import { type Located, STAGE } from './survey.ts';
import type { Trace } from './trace-chain.ts';

/**
 * Gives a file a copy of its own. If there is no room, or part of it cannot be read, both files stay as they
 * are, since either may be the rightful owner. Only a half-moved file's second name can go.
 */
function* separate({ job, inspector }: Pass, entry: Entry, sharedIndex: number, isMove: boolean): Operation {
  const { layout } = inspector;
  const copy = layout.newEntry(entry.attributes);
  const { substitutions } = job.disk;
  try {
    yield* copyContent(layout, entry, copy);
  } catch (error) {
    if (!hasCode(error, 'ENOSPC')) throw error;
    if (isMove) yield* layout.remove(entry);
    return;
  }
  if (job.disk.substitutions > substitutions) return yield* layout.shrink(copy, 0);
  yield* layout.cache.flush();
  yield* layout.update(withContentOf(entry, copy));
  for (let index = 0; index < sharedIndex; index++)
    job.superseded.add(yield* layout.chains.seek(entry, index, 1));
}

export function reportShared(pass: Pass, located: Located, trace: Trace): void {
  if (!trace.shared) return;
  const { job, inspector, survey } = pass;
  const { layout } = inspector;
  const { entry, path } = located;
  const { cluster, index } = trace.shared;
  const other = survey.contested.get(cluster);
  survey.contested.set(cluster, other);
  const duplicate =
    other !== undefined && !path.startsWith(`${other.path}/`) && looksMoved(layout, entry, other.entry);
  if (duplicate && hasMoveMark(layout, entry) !== hasMoveMark(layout, other.entry)) {
    const [old, kept] = hasMoveMark(layout, entry) ? [located, other] : [other, located];
    const message = `the move from ${old.path} to ${kept.path} was not finished`;
    survey.report('half-moved', old.path, message, STAGE.chains, () => layout.remove(old.entry));
    return;
  }
  // A PC that reads the old name overwrites its mark. Then either name may be the new one.
  const isMove = duplicate && (job.wasUnclean ?? layout.unclean);
  // Or it was no move, and a directory's block was written over another's, whose files are now lost.
  survey.damaged = true;
  const [kind, message] = isMove
    ? (['half-moved', `a move to or from ${other.path} was not finished`] as const)
    : (['cross-link', `shares cluster ${cluster} with ${other?.path}`] as const);
  if (isDirectory(entry)) {
    // Once its entry is repaired, nothing would show that it has the weaker claim.
    const stage = located.hasFaultyEntry ? STAGE.copies : STAGE.chains;
    survey.report(kind, path, message, stage, function* () {
      yield* cutEntry(inspector, entry, index);
      yield* endChain(layout, entry, trace.last);
    });
  } else {
    const fix = entry.directory && (() => separate(pass, entry, index, isMove));
    survey.report(kind, path, message, STAGE.crossLinks, fix);
  }
}
