// Another system may store a file's entry before its allocation, or the other way round. After a power cut its
// clusters can then be marked as free, or belong to two files.
import { hasCode, unlessUnreadable } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { ClusterSet } from '../layout/cluster-set.ts';
import { type Entry, isDirectory, type Run } from '../layout/entry.ts';
import type { Layout } from '../layout/layout.ts';
import type { Tail } from './ownership.ts';
import type { VolumeState } from './state.ts';

const CLUSTERS_PER_PAUSE = 4096;

/** The cluster that a file leads on to after those that its size needs, or 0. */
export function* findTail(layout: Layout, entry: Entry, retries = 1): Operation<number> {
  const { chains, table } = layout;
  let cluster = entry.clusters || entry.damage ? 0 : entry.first;
  try {
    const last = entry.clusters && !entry.contiguous && (yield* chains.seek(entry, entry.clusters - 1, 1));
    if (last) cluster = yield* table.link(last);
  } catch (error) {
    if (!hasCode(error, 'EIO') && !hasCode(error, 'EUCLEAN')) throw error;
    if (retries > 0) return yield* findTail(layout, entry, retries - 1);
  }
  return table.contains(cluster) ? cluster : 0;
}

/** The clusters that the entries of a volume lay claim to. */
export class ClusterClaims {
  /** For each first cluster under several names, how many names are extra. */
  readonly extraNames = new Map<number, number>();
  readonly #state: VolumeState;
  readonly #layout: Layout;
  readonly #firsts = new ClusterSet();
  readonly #claimed = new ClusterSet();
  readonly #shared = new ClusterSet();
  /** For each run: its owner's first cluster, its own, and its length. */
  readonly #runs: number[] = [];
  readonly #tails: { entry: Entry; next: number }[] = [];
  /** Where chains break off, and how many clusters they lack. */
  readonly #unlinked: Run[] = [];
  #complete = true;

  constructor(state: VolumeState) {
    this.#state = state;
    this.#layout = state.layout;
  }

  *add(entry: Entry): Operation {
    const layout = this.#layout;
    const { first } = entry;
    if (!layout.table.contains(first)) return;
    if (entry.directory && !layout.isPlausible(entry)) {
      this.#state.ownership.crossLinked.add(first);
      return;
    }
    const isExtraName = entry.clusters > 0 && this.#firsts.has(first);
    if (isExtraName) this.extraNames.set(first, (this.extraNames.get(first) ?? 0) + 1);
    if (entry.clusters > 0) this.#firsts.add(first);
    if (!isExtraName && entry.clusters > 0 && !entry.contiguous && this.#claimed.has(first)) {
      // It starts in the middle of a chain that has been walked.
      this.#shared.add(first);
      this.#state.ownership.crossLinked.add(first);
      this.#complete = false;
      return;
    }
    const runs = yield* unlessUnreadable(() => this.#findRuns(entry));
    this.#complete &&= runs !== undefined;
    let missing = isDirectory(entry) ? 0 : entry.clusters;
    for (const run of runs ?? []) {
      yield* this.#claim(run, isExtraName);
      this.#runs.push(first, run.first, run.count);
      missing -= run.count;
      const last = run.first + run.count - 1;
      const breaksOff = run === runs?.at(-1) || (yield* this.#mayBeHalfLink(last));
      if (breaksOff && missing > 0) this.#unlinked.push({ first: last + 1, count: missing });
    }
    const next = entry.directory && !isDirectory(entry) && missing === 0 && (yield* findTail(layout, entry));
    if (next) this.#tails.push({ entry, next });
  }

  /** Where a file's links were never stored, its data is most likely in the next clusters that are nobody else's. */
  *avoidUnlinkedData(): Operation {
    const { avoided, table } = this.#layout;
    for (const { first, count } of this.#unlinked) {
      for (let cluster = first, left = count; left > 0 && cluster < table.limit; cluster++) {
        if (cluster % CLUSTERS_PER_PAUSE === 0) yield;
        if (this.#claimed.has(cluster)) continue;
        avoided.add(cluster);
        left--;
      }
    }
  }

  /** The first clusters of the entries that share clusters, other than as two names of one file. */
  *findSharers(): Operation<number[]> {
    const owners: number[] = [];
    for (let at = 0; this.#shared.size > 0 && at < this.#runs.length; at += 3) {
      const [owner, first, count] = this.#runs.slice(at, at + 3);
      let cluster = first;
      while (cluster < first + count && !this.#shared.has(cluster)) cluster++;
      if (cluster < first + count) owners.push(owner);
      yield;
    }
    return owners;
  }

  /** For the first cluster of each file whose chain goes on past its size and is its alone: that tail. */
  *findTails(): Operation<Map<number, Tail>> {
    const tails = new Map<number, Tail>();
    for (const { entry, next } of this.#complete ? this.#tails : []) {
      if (this.extraNames.has(entry.first) || this.#state.ownership.crossLinked.has(entry.first)) continue;
      const count = yield* unlessUnreadable(() => this.#claimTail(next, entry.contiguous));
      if (count) tails.set(entry.first, { first: next, count });
    }
    return tails;
  }

  /** Returns 0 unless the chain is whole, and nobody else's. */
  *#claimTail(first: number, contiguous = false): Operation<number> {
    const { table } = this.#layout;
    for (let cluster = first, count = 1; table.contains(cluster) && !this.#claimed.has(cluster); count++) {
      if (count % CLUSTERS_PER_PAUSE === 0) yield;
      if (yield* this.#layout.findFree({ first: cluster, count: 1 })) break;
      this.#claimed.add(cluster);
      cluster = contiguous ? table.endMark : yield* table.link(cluster);
      if (cluster > table.badMark) return count;
    }
    return 0;
  }

  /** After a power cut, the second FAT may have the links that the first lacks. */
  *#findRuns(entry: Entry): Operation<Run[]> {
    const layout = this.#layout;
    const runs = yield* layout.chains.runs(entry);
    const end = runs.at(-1);
    if (!end || !layout.unclean) return runs;
    const missing = isDirectory(entry)
      ? undefined
      : runs.reduce((left, run) => left - run.count, entry.clusters);
    const last = end.first + end.count - 1;
    if (!(yield* unlessUnreadable(() => layout.restoreLinks(last, missing)))) return runs;
    layout.chains.forget(entry);
    return yield* layout.chains.runs(entry);
  }

  *#claim(run: Run, isExtraName: boolean): Operation {
    const end = run.first + run.count;
    for (let cluster = run.first; cluster < end; cluster++) {
      if (cluster % CLUSTERS_PER_PAUSE === 0) yield;
      if (!isExtraName && this.#claimed.has(cluster)) this.#shared.add(cluster);
      this.#claimed.add(cluster);
    }
    const free = yield* unlessUnreadable(() => this.#layout.findFree(run));
    if (free) yield* this.#layout.protect({ first: free, count: end - free });
  }

  /** A FAT12 link that lies across two blocks may be half stored. The other half is then still zeros. */
  *#mayBeHalfLink(cluster: number): Operation<boolean> {
    const { table } = this.#layout;
    if (table.inOneBlock(cluster, cluster)) return false;
    const link = yield* table.link(cluster);
    const lowPart = cluster & 1 ? 0x0f : 0xff;
    return (link & lowPart) === 0 || link <= lowPart;
  }
}
