import type { Operation } from '../../io/operation.ts';
import type { AllocationTable } from '../../layout/table.ts';
import { clustersToEntries, judgeCluster } from './directory-blocks.ts';
import type { Inspector, Located, Survey } from './survey.ts';

export const LINKS_PER_PAUSE = 256;

/** The usable start of a chain, and what comes after it. */
export interface Trace {
  length: number;
  last: number;
  /** `marked`: a proper end. `more`: the chain goes on past the length asked for. `junk`: a directory's
   * chain leads on to other data. */
  end: 'marked' | 'more' | 'broken' | 'loop' | 'shared' | 'junk';
  /** The first cluster that someone else claimed already, and its index. */
  shared?: { cluster: number; index: number };
  /** How many of its clusters the format marks as free. */
  markedFree: number;
}

/** How many clusters a chain has before it repeats one (by Brent's method); Infinity if it never does. */
function* lengthBeforeLoop(table: AllocationTable, first: number): Operation<number> {
  let period = 1;
  let anchor = first;
  let cluster = yield* table.link(first);
  for (let stride = 1; cluster !== anchor; period++) {
    if (!table.contains(cluster)) return Infinity;
    if (period % LINKS_PER_PAUSE === 0) yield;
    if (period === stride) {
      anchor = cluster;
      stride *= 2;
      period = 0;
    }
    cluster = yield* table.link(cluster);
  }
  let ahead = first;
  for (let step = 0; step < period; step++) ahead = yield* table.link(ahead);
  let length = period;
  for (let behind = first; behind !== ahead; length++) {
    behind = yield* table.link(behind);
    ahead = yield* table.link(ahead);
  }
  return length;
}

/**
 * Claims up to `wanted` clusters of an entry's chain. A file's goes on through clusters that are another's
 * too, since it may be the rightful owner. A directory's stops there, and where no more entries follow.
 * A cluster that is marked bad is kept, since what it holds can often still be read.
 */
export function* traceChain(
  inspector: Inspector,
  survey: Survey,
  owner: Located,
  wanted: number,
  asDirectory: boolean,
): Operation<Trace> {
  const { table } = inspector.layout;
  const { first, contiguous } = owner.entry;
  // FAT has eight values that end a chain, and exFAT only the last of them.
  const lowestEnd = inspector.layout.type === 'exfat' ? table.endMark : table.endMark - 7;
  const trace: Trace = { length: 0, last: 0, end: 'broken', markedFree: 0 };
  let beforeLoop: number | undefined = contiguous ? Infinity : undefined;
  /** A directory has entries in the clusters up to this many, whatever lies between them. The root needs its first. */
  let withEntries = owner.entry === inspector.layout.root ? 1 : 0;
  for (let cluster = first; table.contains(cluster); ) {
    if (trace.length % LINKS_PER_PAUSE === 0) yield;
    const next = contiguous ? cluster + 1 : yield* table.link(cluster);
    if (survey.claimed.has(cluster)) {
      beforeLoop ??= yield* lengthBeforeLoop(table, first);
      if (trace.length >= beforeLoop) return { ...trace, end: 'loop' };
      trace.shared ??= { cluster, index: trace.length };
      if (asDirectory) return { ...trace, end: 'shared' };
    } else {
      if (asDirectory && trace.length > 0 && (yield* inspector.startsDirectory(cluster))) break;
      if (
        asDirectory &&
        trace.length >= withEntries &&
        (yield* judgeCluster(inspector, cluster)) === 'junk'
      ) {
        const ahead = yield* clustersToEntries(inspector, cluster, !!contiguous, wanted - trace.length);
        if (ahead === 0) return { ...trace, end: 'junk' };
        withEntries = trace.length + ahead;
      }
      survey.claimed.add(cluster);
      if (survey.contested.size > 0 && survey.contested.has(cluster)) survey.contested.set(cluster, owner);
    }
    if (inspector.isAllocated && !(yield* inspector.isAllocated(cluster))) trace.markedFree++;
    trace.length++;
    trace.last = cluster;
    if (contiguous ? trace.length === wanted : next >= lowestEnd) return { ...trace, end: 'marked' };
    if (trace.length === wanted && next !== 0 && next !== table.badMark) return { ...trace, end: 'more' };
    cluster = next;
  }
  return trace;
}
