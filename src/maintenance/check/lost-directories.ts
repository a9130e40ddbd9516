// Finds directories among lost clusters, so that their files come back with their names and sizes.
import { BLOCK_SIZE } from '../../block/device.ts';
import type { Operation } from '../../io/operation.ts';
import { ClusterSet } from '../../layout/cluster-set.ts';
import { DIRECTORY, type Entry, isDirectory } from '../../layout/entry.ts';
import { hasEndMark, judgeCluster } from './directory-blocks.ts';
import type { Pass } from './job.ts';
import { LINKS_PER_PAUSE } from './trace-chain.ts';

export interface LostDirectory {
  entry: Entry;
  last: number;
  /** Its entries that name clusters which are free, or another's. */
  stale: Entry[];
}

class DirectoryFinder {
  readonly #pass: Pass;
  readonly #lost: ClusterSet;
  readonly #starts: ClusterSet;
  /** The clusters of what lost directories list. */
  readonly #listed = new ClusterSet();
  /** The clusters that follow on from a directory's first. */
  readonly #later = new ClusterSet();

  constructor(pass: Pass, lost: ClusterSet, starts: ClusterSet) {
    this.#starts = starts;
    this.#pass = pass;
    this.#lost = lost;
  }

  /** Those that no other lists. Naming them brings back the rest. */
  *find(): Operation<LostDirectory[]> {
    const firsts: number[] = [];
    for (const first of this.#starts) {
      yield;
      if (this.#isTaken(first) || !(yield* this.#holdsEntries(first))) continue;
      if (yield* this.#examine(first)) firsts.push(first);
    }
    const topmost: LostDirectory[] = [];
    for (const first of firsts.filter((each) => !this.#isTaken(each))) {
      // Again, since where it ends depends on what the others list.
      const directory = yield* this.#examine(first);
      if (directory) topmost.push(directory);
    }
    return topmost;
  }

  #isTaken(cluster: number): boolean {
    return this.#listed.has(cluster) || this.#later.has(cluster);
  }

  *#holdsEntries(cluster: number): Operation<boolean> {
    return this.#lost.has(cluster) && (yield* judgeCluster(this.#pass.inspector, cluster)) === 'entries';
  }

  /** exFAT keeps a directory's extent in the entry that is lost, so the content has to show it. */
  *#goesOn(cluster: number, next: number): Operation<boolean> {
    const { layout, sizedDirectories } = this.#pass.inspector;
    if (!this.#lost.has(next) || this.#listed.has(next)) return false;
    if (!sizedDirectories) return true;
    if (hasEndMark(yield* layout.cache.read(layout.clusterBlock(cluster + 1) - 1))) return false;
    return yield* this.#holdsEntries(next);
  }

  *#measure(first: number): Operation<{ entry: Entry; clusters: Set<number> }> {
    const { layout, sizedDirectories } = this.#pass.inspector;
    const contiguous = sizedDirectories && !(yield* this.#goesOn(first, yield* layout.table.link(first)));
    const clusters = new Set([first]);
    for (let cluster = first; clusters.size < layout.root.clusters; ) {
      const next = contiguous ? cluster + 1 : yield* layout.table.link(cluster);
      if (clusters.has(next) || !(yield* this.#goesOn(cluster, next))) break;
      clusters.add(next);
      cluster = next;
    }
    const size = sizedDirectories ? clusters.size * layout.clusterBlocks * BLOCK_SIZE : 0;
    const entry = { ...layout.newEntry(DIRECTORY), first, clusters: clusters.size, contiguous, size };
    layout.chains.forget(entry);
    return { entry, clusters };
  }

  /** Data can look like entries, but then they do not lead to other lost clusters. */
  *#examine(first: number): Operation<LostDirectory | undefined> {
    const { inspector } = this.#pass;
    const { entry, clusters } = yield* this.#measure(first);
    const live: Entry[] = [];
    const stale: Entry[] = [];
    for (const child of yield* this.#list(entry)) {
      const isEmpty = !child.first && !child.size;
      (isEmpty || (this.#starts.has(child.first) && !clusters.has(child.first)) ? live : stale).push(child);
    }
    const isProven =
      inspector.sizedDirectories ||
      live.some((each) => each.first) ||
      (yield* inspector.startsDirectory(first));
    if (live.length === 0 || live.length < stale.length || !isProven) return undefined;
    for (const each of live) {
      const own = yield* this.#noteListed(each);
      if (own === 0 || !isDirectory(each)) continue;
      for (const child of yield* this.#list({ ...each, clusters: own })) live.push(child);
    }
    for (const cluster of clusters) if (cluster !== first) this.#later.add(cluster);
    return { entry, last: [...clusters].at(-1) as number, stale };
  }

  *#list(directory: Entry): Operation<Entry[]> {
    const { inspector } = this.#pass;
    const children: Entry[] = [];
    let child = yield* inspector.readEntry(directory, 0);
    for (; child; child = yield* inspector.readEntry(directory, child.end)) {
      if (!child.internal) children.push(child);
    }
    return children;
  }

  /** Returns how many of the entry's clusters are lost, and listed by nothing else. */
  *#noteListed(child: Entry): Operation<number> {
    const { table } = this.#pass.inspector.layout;
    let count = 0;
    for (let cluster = child.first; count < child.clusters; count++) {
      if (!this.#lost.has(cluster) || this.#listed.has(cluster)) break;
      if (count % LINKS_PER_PAUSE === 0) yield;
      this.#listed.add(cluster);
      cluster = child.contiguous ? cluster + 1 : yield* table.link(cluster);
    }
    return count;
  }
}

/** `starts` are the lost clusters at which a file or directory could start. */
export function findLostDirectories(
  pass: Pass,
  lost: ClusterSet,
  starts: ClusterSet,
): Operation<LostDirectory[]> {
  return new DirectoryFinder(pass, lost, starts).find();
}
