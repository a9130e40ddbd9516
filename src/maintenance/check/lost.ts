// Clusters that are marked in use but belong to nothing.
import { BLOCK_SIZE } from '../../block/device.ts';
import type { Operation } from '../../io/operation.ts';
import { ClusterSet } from '../../layout/cluster-set.ts';
import { ARCHIVE, type Entry } from '../../layout/entry.ts';
import { FIRST_CLUSTER } from '../../layout/table.ts';
import { readContent } from '../../volume/content.ts';
import { LostAndFound } from './found.ts';
import { markDamaged, type Pass, wasOnlyCut } from './job.ts';
import { findLostDirectories } from './lost-directories.ts';
import { counted, STAGE } from './survey.ts';

const CLUSTERS_PER_STEP = 16384;
const CLUSTERS_PER_PAUSE = 256;
const SAMPLE_BYTES = 1 << 16;
/** An erased card reads as all zeros or all ones, as its maker chose. */
const ERASED = [Buffer.alloc(BLOCK_SIZE), Buffer.alloc(BLOCK_SIZE, 0xff)];

function* isBlank({ job, inspector }: Pass, chain: Entry): Operation<boolean> {
  const { disk } = job;
  const sample = new Uint8Array(Math.min(SAMPLE_BYTES, chain.size));
  const { substitutions } = disk;
  for (let at = 0; at < chain.size; at += sample.length) {
    const part = sample.subarray(0, chain.size - at);
    yield* readContent(inspector.layout, chain, at, part);
    // This can take minutes, and a caller stops a repair by throwing from here.
    job.onProgress(0, 2 * inspector.layout.table.clusterCount);
    if (disk.substitutions > substitutions) return false;
    for (let from = 0; from < part.length; from += BLOCK_SIZE) {
      if (!ERASED.some((erased) => erased.equals(part.subarray(from, from + BLOCK_SIZE)))) return false;
    }
  }
  return true;
}

/** Makes a file's worth of lost clusters, from `first` on, into a sound chain with no name. */
function* takeChain({ job, inspector, survey }: Pass, lost: ClusterSet, first: number): Operation<Entry> {
  const { layout } = inspector;
  const clusterBytes = layout.clusterBlocks * BLOCK_SIZE;
  const chain = layout.newEntry(ARCHIVE);
  chain.first = first;
  // Where a bitmap says what is in use, the links of lost clusters may be from any earlier time.
  chain.contiguous = inspector.isAllocated !== undefined;
  let last = first;
  for (let next = first; lost.has(next) && !survey.claimed.has(next); ) {
    if (chain.size + clusterBytes > layout.maxFileSize) break;
    if (job.superseded.has(next) !== job.superseded.has(first)) break;
    if (chain.clusters % CLUSTERS_PER_PAUSE === 0) yield;
    last = next;
    survey.claimed.add(last);
    chain.clusters++;
    chain.size += clusterBytes;
    next = chain.contiguous ? last + 1 : yield* layout.table.link(last);
  }
  if (!chain.contiguous) yield* layout.table.setLink(last, layout.table.endMark);
  yield* layout.cache.flush();
  layout.chains.forget(chain);
  return chain;
}

/** The lost clusters that no other links to. */
function* findStarts({ inspector }: Pass, lost: ClusterSet): Operation<ClusterSet> {
  if (inspector.isAllocated) return lost;
  const linkedTo = new ClusterSet();
  for (const cluster of lost) {
    if (cluster % CLUSTERS_PER_PAUSE === 0) yield;
    const next = yield* inspector.layout.table.link(cluster);
    if (lost.has(next)) linkedTo.add(next);
  }
  const starts = new ClusterSet();
  for (const cluster of lost) if (!linkedTo.has(cluster)) starts.add(cluster);
  return starts;
}

function* suspectDamage({ job, inspector }: Pass): Operation {
  if (wasOnlyCut(job)) yield* markDamaged(inspector);
  job.damaged = true;
}

/** Returns whether any has been given a name. */
function* recoverDirectories(pass: Pass, lost: ClusterSet, starts: ClusterSet): Operation<boolean> {
  const { layout } = pass.inspector;
  const found = new LostAndFound(pass);
  let named = false;
  for (const { entry, last, stale } of yield* findLostDirectories(pass, lost, starts)) {
    // No power cut loses a directory with files in it.
    yield* suspectDamage(pass);
    for (const child of stale) yield* layout.remove(child);
    if (!entry.contiguous) yield* layout.table.setLink(last, layout.table.endMark);
    yield* layout.cache.flush();
    if (yield* found.keep(entry)) named = true;
  }
  return named;
}

function* recoverLost(pass: Pass, lost: ClusterSet): Operation {
  const { job, inspector, survey } = pass;
  const { layout } = inspector;
  const starts = yield* findStarts(pass, lost);
  // The next pass sees what is still lost once their files have an owner.
  if (yield* recoverDirectories(pass, lost, starts)) return;
  // The last block of a log's directory is the one most likely to be in flight when the power fails.
  if (job.freeLost && survey.endsInZeros) yield* suspectDamage(pass);
  const worthKeeping: Entry[] = [];
  // Chains from their starts first; what is left after that has no start, because it loops.
  for (const clusters of [starts, lost]) {
    for (const cluster of clusters) {
      if (cluster % CLUSTERS_PER_PAUSE === 0) yield;
      if (survey.claimed.has(cluster)) continue;
      const chain = yield* takeChain(pass, lost, cluster);
      const unwanted = job.superseded.has(cluster) || (job.freeLost && !job.damaged);
      if (unwanted || (yield* isBlank(pass, chain))) yield* layout.shrink(chain, 0);
      else worthKeeping.push(chain);
    }
  }
  yield* layout.cache.flush();
  const found = new LostAndFound(pass);
  for (const chain of worthKeeping) {
    // What a power cut leaves behind must not keep a full volume full.
    if (!(yield* found.keep(chain)) && wasOnlyCut(job)) yield* layout.shrink(chain, 0);
  }
}

/** Reports lost clusters, and returns the count of free ones. */
export function* inspectAllocation(pass: Pass, onProgress: (clusters: number) => void): Operation<number> {
  const { inspector, survey } = pass;
  const { clusterCount } = inspector.layout.table;
  const lost = new ClusterSet();
  let used = 0;
  const visit = (cluster: number, bad: boolean): void => {
    used++;
    if (!bad && !survey.claimed.has(cluster)) lost.add(cluster);
  };
  for (let done = 0; done < clusterCount; ) {
    const next = Math.min(clusterCount, done + CLUSTERS_PER_STEP);
    yield* inspector.forEachAllocated(survey, FIRST_CLUSTER + done, FIRST_CLUSTER + next, visit);
    done = next;
    onProgress(done);
  }
  survey.lostClusters = lost.size;
  if (lost.size > 0) {
    const message = `no file owns ${counted(lost.size, 'cluster')} marked as in use`;
    survey.report('lost-clusters', undefined, message, STAGE.lost, () => recoverLost(pass, lost));
  }
  return clusterCount - used;
}
