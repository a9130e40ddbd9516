// Judges each entry's chain against its size and against the other chains.
import { BLOCK_SIZE } from '../../block/device.ts';
import { hasCode } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import { type Entry, isDirectory } from '../../layout/entry.ts';
import type { Layout } from '../../layout/layout.ts';
import { copyContent } from '../../volume/copy.ts';
import { withContentOf } from '../../volume/create.ts';
import { hasMoveMark, looksMoved } from '../../volume/move-mark.ts';
import type { ClusterSet } from './cluster-set.ts';
import { counted, type Inspector, type Located, STAGE, type Survey } from './survey.ts';
import { type Trace, traceChain } from './trace-chain.ts';

export interface Context {
  inspector: Inspector;
  survey: Survey;
  /** First clusters of chains that a repair has copied, and that are therefore not worth keeping. */
  superseded: ClusterSet;
}

function* endChain(layout: Layout, entry: Entry, last: number): Operation {
  if (last && !entry.contiguous) yield* layout.table.setLink(last, layout.table.endMark);
}

/** Makes an entry's size fit `length` clusters. A directory with none left is removed. */
function* cutEntry({ layout, sizedDirectories }: Inspector, entry: Entry, length: number): Operation {
  if (!entry.directory) return;
  if (isDirectory(entry) && !length) return yield* layout.remove(entry);
  if (isDirectory(entry) && !sizedDirectories) return;
  const size = Math.min(entry.size, length * layout.clusterBlocks * BLOCK_SIZE);
  const unwritten = Math.max(0, (entry.unwritten ?? 0) - (entry.size - size));
  yield* layout.update({ ...entry, size, unwritten, clusters: length, first: length && entry.first });
}

function* markAllocated(inspector: Inspector, entry: Entry, length: number): Operation {
  const traced = { ...entry, clusters: length, cursorIndex: 0 };
  for (let index = 0; index < length; index++) {
    const cluster = yield* inspector.layout.chains.seek(traced, index, 1);
    if (inspector.markAllocated) yield* inspector.markAllocated(cluster);
  }
}

/** Gives a file a copy of its own. With no room for one, it keeps the part that is its alone. */
function* separate(context: Context, entry: Entry, sharedIndex: number, duplicate: boolean): Operation {
  const { layout } = context.inspector;
  const draft = layout.newEntry(entry.attributes);
  try {
    yield* copyContent(layout, entry, draft);
  } catch (error) {
    if (!hasCode(error, 'ENOSPC')) throw error;
    return yield* duplicate ? layout.remove(entry) : cutEntry(context.inspector, entry, sharedIndex);
  }
  yield* layout.cache.flush();
  yield* layout.update(withContentOf(entry, draft));
  if (sharedIndex > 0) context.superseded.add(entry.first);
}

function reportShared(context: Context, { entry, path }: Located, trace: Trace): void {
  if (!trace.shared) return;
  const { inspector, survey } = context;
  const { layout } = inspector;
  const { cluster, index } = trace.shared;
  const other = survey.contested.get(cluster);
  survey.contested.set(cluster, other);
  const duplicate = other !== undefined && looksMoved(layout, entry, other.entry);
  if (other && duplicate && hasMoveMark(layout, entry) !== hasMoveMark(layout, other.entry)) {
    const [old, kept] = hasMoveMark(layout, entry) ? [{ entry, path }, other] : [other, { entry, path }];
    const message = `the move from ${old.path} to ${kept.path} was not finished`;
    survey.report('half-moved', old.path, message, STAGE.chains, () => layout.remove(old.entry));
    return;
  }
  const message = `shares cluster ${cluster} with ${other?.path}`;
  if (isDirectory(entry)) {
    survey.report('cross-link', path, message, STAGE.chains, function* () {
      yield* cutEntry(inspector, entry, index);
      yield* endChain(layout, entry, trace.last);
    });
  } else {
    const fix = entry.directory && (() => separate(context, entry, index, duplicate));
    survey.report('cross-link', path, message, STAGE.crossLinks, fix);
  }
}

/** Claims an entry's clusters and reports what is wrong with them. Returns how many of them can be used. */
export function* inspectChain(context: Context, located: Located): Operation<number> {
  const { inspector, survey } = context;
  const { layout } = inspector;
  const { entry, path } = located;
  const directory = isDirectory(entry);
  const sized = !directory || (inspector.sizedDirectories && entry !== layout.root);
  const wanted = sized ? layout.clustersFor(entry.size) : entry.clusters;
  if (!wanted) {
    // Linux can make an exFAT directory with no cluster until it needs one.
    if (inspector.sizedDirectories && !entry.first) return 0;
    const fix = () => cutEntry(inspector, entry, 0);
    if (directory) survey.report('broken-chain', path, 'the directory has no clusters', STAGE.chains, fix);
    else if (entry.first)
      survey.report('size-mismatch', path, 'is empty, but has a cluster', STAGE.chains, fix);
    return 0;
  }

  const trace = yield* traceChain(inspector, survey, located, wanted, directory);
  const { length, last, end } = trace;
  reportShared(context, located, trace);
  if (trace.markedFree) {
    const message = `has ${counted(trace.markedFree, 'cluster')} marked as free`;
    survey.report('marked-free', path, message, STAGE.entries, () => markAllocated(inspector, entry, length));
  }
  function* cut(): Operation {
    if (length < wanted) yield* cutEntry(inspector, entry, length);
    yield* endChain(layout, entry, last);
  }
  // Without an entry of its own to change, a chain can be ended but not shortened.
  const fix = entry.directory || length === wanted || (!sized && length) ? cut : undefined;
  const has = counted(length, 'cluster');
  if (end === 'more') {
    survey.report(
      'size-mismatch',
      path,
      `its chain goes on past the ${has} that it needs`,
      STAGE.tidying,
      fix,
    );
  } else if (end === 'loop') {
    survey.report('loop', path, `its chain loops after ${has}`, STAGE.chains, fix);
  } else if (end === 'broken') {
    // A directory that has strayed into a file must not end that file's chain before the two are parted.
    const stage = directory && survey.contested.has(last) ? STAGE.tidying : STAGE.chains;
    survey.report('broken-chain', path, `its chain breaks off after ${has}`, stage, fix);
  } else if (end === 'marked' && sized && length < wanted) {
    survey.report('size-mismatch', path, `has ${entry.size} bytes, but only ${has}`, STAGE.chains, fix);
  }
  return length;
}
