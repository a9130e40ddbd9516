import { corrupt, unlessDamaged } from '../io/errors.ts';
import type { Operation } from '../io/operation.ts';
import { ready } from '../io/ready.ts';
import type { Entry, Run } from './entry.ts';
import type { AllocationTable } from './table.ts';

const BYTES_PER_EXTENT = 16;
/** What an empty map costs, in extents. */
const MAP_OVERHEAD = 24;
const LINKS_PER_PAUSE = 256;

/** The known start of a chain, as runs of consecutive clusters. */
interface ExtentMap {
  /** Each run's index in the chain, and its first cluster. */
  indexes: number[];
  clusters: number[];
  length: number;
  last: number;
  loopFree: boolean;
}

function leavesRun(link: number, cluster: number): boolean {
  return link !== cluster + 1;
}

/** Finds an entry's clusters. It maps each chain's extents, so that no link is read twice, and refuses a loop. */
export class Chains {
  /** How many consecutive clusters start at the one that `seek` last returned. */
  span = 0;
  readonly #table: AllocationTable;
  readonly #maps = new Map<number, ExtentMap>();
  readonly #maxExtents: number;
  #extents = 0;

  constructor(table: AllocationTable, maxBytes: number) {
    this.#table = table;
    this.#maxExtents = Math.max(2 * MAP_OVERHEAD, maxBytes / BYTES_PER_EXTENT);
  }

  /** Returns the cluster at `index`, or 0 if the chain has ended. Looks `wanted` clusters ahead for `span`. */
  seek(entry: Entry, index: number, wanted: number): Operation<number> {
    const { first } = entry;
    if (!this.#table.contains(first)) throw this.#table.outside(first, `a chain starts at cluster ${first}`);
    if (entry.contiguous) {
      if (!this.#table.contains(first + index))
        throw this.#table.outside(
          Math.min(first + index, this.#table.limit),
          `a file runs on to cluster ${first + index}`,
        );
      this.span = Math.min(wanted, this.#table.limit - first - index);
      return ready(first + index);
    }
    this.span = 1;
    if (index === 0 && wanted === 1) return ready(first);
    const map = this.#maps.get(first) ?? this.#create(first);
    if (map.length < index + wanted) return this.#seekUnmapped(entry, map, index, wanted);
    return ready(this.#lookUp(map, index));
  }

  /** The last cluster of a directory that records no size. */
  *last(directory: Entry): Operation<number> {
    let last = 0;
    for (let index = 0; index < directory.clusters; index += this.span) {
      const cluster = yield* this.seek(directory, index, directory.clusters - index);
      if (!cluster) break;
      last = cluster + this.span - 1;
    }
    return last;
  }

  /** An entry's clusters, as far as its chain can be followed. */
  *runs(entry: Entry): Operation<Run[]> {
    const runs: Run[] = [];
    for (let index = 0; index < entry.clusters; ) {
      const left = entry.clusters - index;
      const first = yield* unlessDamaged(() => this.seek(entry, index, left));
      if (!first) break;
      const count = Math.min(left, this.span);
      runs.push({ first, count });
      index += count;
    }
    return runs;
  }

  forgetAll(): void {
    this.#maps.clear();
    this.#extents = 0;
  }

  /** To be called before an entry's chain is cut. */
  forget(entry: Entry): void {
    entry.cursorIndex = 0;
    this.#drop(entry.first);
  }

  *#seekUnmapped(entry: Entry, map: ExtentMap, index: number, wanted: number): Operation<number> {
    if (yield* this.#extend(entry, map, index, wanted)) return this.#lookUp(map, index);
    // The map is full, so the table is walked, from where the entry's last walk ended if that helps.
    const table = this.#table;
    const { cursorIndex = 0, cursorCluster = 0 } = entry;
    let [at, cluster] =
      cursorIndex > 0 && cursorIndex <= index ? [cursorIndex, cursorCluster] : [0, entry.first];
    for (; at < index; at++) {
      cluster = yield* table.follow(cluster);
      if (cluster > table.badMark) return 0;
      if (!table.contains(cluster)) throw table.outside(cluster, `a chain leads to cluster ${cluster}`);
    }
    entry.cursorIndex = index;
    entry.cursorCluster = cluster;
    this.span =
      (yield* table.scan(cluster, Math.min(cluster + wanted, table.limit) - 1, leavesRun)) - cluster + 1;
    return cluster;
  }

  #lookUp(map: ExtentMap, index: number): number {
    if (index >= map.length) return 0;
    const { indexes } = map;
    let low = 0;
    for (let high = indexes.length - 1; low < high; ) {
      const middle = (low + high + 1) >> 1;
      if (indexes[middle] <= index) low = middle;
      else high = middle - 1;
    }
    this.span = (low + 1 < indexes.length ? indexes[low + 1] : map.length) - index;
    return map.clusters[low] + index - indexes[low];
  }

  #create(first: number): ExtentMap {
    const map = { indexes: [0], clusters: [first], length: 1, last: first, loopFree: false };
    this.#makeRoom(map, MAP_OVERHEAD + 1);
    this.#maps.set(first, map);
    return map;
  }

  #drop(first: number): void {
    const map = this.#maps.get(first);
    if (map) this.#extents -= MAP_OVERHEAD + map.indexes.length;
    this.#maps.delete(first);
  }

  #makeRoom(keep: ExtentMap, extents: number): boolean {
    for (const [first, map] of this.#maps) {
      if (this.#extents + extents <= this.#maxExtents) break;
      if (map !== keep) this.#drop(first);
    }
    if (this.#extents + extents > this.#maxExtents) return false;
    this.#extents += extents;
    return true;
  }

  /** Maps the chain up to `index`, and on while it is consecutive. Returns false if the map is full. */
  *#extend(entry: Entry, map: ExtentMap, index: number, wanted: number): Operation<boolean> {
    const table = this.#table;
    while (map.length < index + wanted) {
      const limit = Math.min(map.last + index + wanted - map.length, table.clusterCount + 1);
      const runEnd = yield* table.scan(map.last, limit, leavesRun);
      map.length += runEnd - map.last;
      map.last = runEnd;
      if (map.length > index) break;
      const next = yield* table.follow(map.last);
      if (next > table.badMark) break;
      if (!table.contains(next)) throw table.outside(next, `cluster ${map.last} links to ${next}`);
      if (map.indexes.length % LINKS_PER_PAUSE === 0) yield;
      const fits = this.#makeRoom(map, 0) && this.#extents < this.#maxExtents;
      // A chain can only loop by going back, and one that leaves the map may do so unseen.
      if (!map.loopFree && (next <= map.last || !fits)) {
        yield* this.#refuseLoop(entry);
        map.loopFree = true;
      }
      if (!this.#makeRoom(map, 1)) return false;
      map.indexes.push(map.length);
      map.clusters.push(next);
      map.last = next;
      map.length++;
    }
    return true;
  }

  /** A chain holds a cluster twice only if its last one comes up earlier too, which takes no memory to see. */
  *#refuseLoop(entry: Entry): Operation {
    const steps = Math.min(entry.clusters - 1, this.#table.clusterCount);
    const last = yield* this.#walk(entry.first, steps, 0);
    if (last && (yield* this.#walk(entry.first, steps - 1, last)) === last) {
      throw corrupt(`the chain from cluster ${entry.first} loops`);
    }
  }

  /** Returns where `steps` links lead, or `stop` if it comes up, or 0 if the chain ends. */
  *#walk(first: number, steps: number, stop: number): Operation<number> {
    let cluster = first;
    for (let step = 0; step < steps && cluster !== stop; step++) {
      if (step % LINKS_PER_PAUSE === 0) yield;
      cluster = yield* this.#table.follow(cluster);
      if (!this.#table.contains(cluster)) return 0;
    }
    return cluster;
  }
}
