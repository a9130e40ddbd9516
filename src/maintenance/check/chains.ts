// Judges each entry's chain against its size and against the other chains.
import { hasCode } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import { type Entry, isDirectory } from '../../layout/entry.ts';
import { reportShared } from './cross-links.ts';
import { cutEntry, endChain } from './cut.ts';
import { type Pass, wasOnlyCut } from './job.ts';
import { counted, type Inspector, type Located, MAX_FINDINGS, STAGE } from './survey.ts';
import { LINKS_PER_PAUSE, traceChain } from './trace-chain.ts';

function* markAllocated(inspector: Inspector, entry: Entry, length: number): Operation {
  const traced = { ...entry, clusters: length, cursorIndex: 0 };
  for (let index = 0; index < length; index++) {
    const cluster = yield* inspector.layout.chains.seek(traced, index, 1);
    if (inspector.markAllocated) yield* inspector.markAllocated(cluster);
  }
}

/** Ends a chain at `last`, and frees the clusters after it that are nobody else's. */
function* freeTail({ inspector, survey }: Pass, last: number): Operation {
  const { layout } = inspector;
  const { table } = layout;
  const tail = { ...layout.newEntry(0), first: yield* table.link(last) };
  for (let cluster = tail.first; table.contains(cluster) && !survey.claimed.has(cluster); tail.clusters++) {
    if (tail.clusters % LINKS_PER_PAUSE === 0) yield;
    survey.claimed.add(cluster);
    cluster = yield* table.link(cluster);
  }
  yield* table.setLink(last, table.endMark);
  yield* layout.cache.flush();
  if (tail.clusters > 0) yield* layout.shrink(tail, 0);
}

/** Gives a directory an empty cluster. Its old one may be a file's that has lost its attributes, so it is kept. */
function* renewDirectory({ layout }: Inspector, directory: Entry): Operation {
  const renewed = { ...directory, first: 0, clusters: 0, size: 0 };
  try {
    yield* layout.initDirectory(renewed, directory.directory as Entry);
  } catch (error) {
    if (!hasCode(error, 'ENOSPC')) throw error;
    return yield* layout.remove(directory);
  }
  yield* layout.cache.flush();
  yield* layout.update(renewed);
}

/** Claims an entry's clusters and reports what is wrong with them. Returns how many of them can be used. */
export function* inspectChain(pass: Pass, located: Located): Operation<number> {
  const { job, inspector, survey } = pass;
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
  reportShared(pass, located, trace);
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
  const isWhole = sized ? length === wanted : end === 'marked';
  if (isWhole && !trace.shared) survey.soundChains++;
  if (!isWhole && survey.shortChains.length < MAX_FINDINGS) survey.shortChains.push(entry);
  if (end === 'more') {
    // After a power cut, these are clusters that the file had reserved. Otherwise its size may be what is wrong.
    const trim = () => (wasOnlyCut(job) && !directory ? freeTail(pass, last) : cut());
    survey.report(
      'size-mismatch',
      path,
      `its chain goes on past the ${has} that it needs`,
      STAGE.tidying,
      trim,
    );
  } else if (end === 'loop') {
    // Another file may need the link that closes the loop, so that is cut only once the two are parted.
    const shorten = fix && !directory ? () => cutEntry(inspector, entry, length) : fix;
    survey.report('loop', path, `its chain loops after ${has}`, STAGE.chains, shorten);
  } else if (end === 'junk' && length === 0) {
    survey.report('broken-chain', path, 'the directory holds only junk', STAGE.tidying, () =>
      renewDirectory(inspector, entry),
    );
  } else if (end === 'broken' || end === 'junk') {
    // A directory that has strayed into a file must not end that file's chain before the two are parted.
    const mayHaveStrayed =
      directory && length > 0 && !entry.contiguous && (yield* layout.table.link(last)) > 0;
    const stage = mayHaveStrayed ? STAGE.tidying : STAGE.chains;
    survey.report('broken-chain', path, `its chain breaks off after ${has}`, stage, fix);
  } else if (end === 'marked' && sized && length < wanted) {
    survey.report('size-mismatch', path, `has ${entry.size} bytes, but only ${has}`, STAGE.chains, fix);
  }
  return length;
}
