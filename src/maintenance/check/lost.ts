// Clusters that are marked in use but belong to nothing.
import { BLOCK_SIZE } from '../../block/device.ts';
import { hasCode } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import { ARCHIVE, type Entry } from '../../layout/entry.ts';
import { CREATED, type Layout, MODIFIED } from '../../layout/layout.ts';
import { DirectorySearch } from '../../layout/search.ts';
import { FIRST_CLUSTER } from '../../layout/table.ts';
import { readContent } from '../../volume/content.ts';
import { makeDirectory } from '../../volume/create.ts';
import { resolve } from '../../volume/paths.ts';
import { VolumeState } from '../../volume/state.ts';
import type { Context } from './chains.ts';
import { ClusterSet } from './cluster-set.ts';
import { counted, STAGE } from './survey.ts';

const CLUSTERS_PER_STEP = 16384;
const CLUSTERS_PER_PAUSE = 256;
const FILES_PER_DIRECTORY = 10_000;
const INDEX_BYTES = 1 << 20;
const SAMPLE_BYTES = 1 << 16;

/** Gives lost chains names, in FOUND.000 and on, as Windows does. */
class LostAndFound {
  readonly #state: VolumeState;
  readonly #recovered: string[];
  #folder: string | undefined;
  #count = 0;

  constructor(layout: Layout, recovered: string[]) {
    layout.search = new DirectorySearch(layout, INDEX_BYTES);
    this.#state = new VolumeState(layout, Date.now);
    this.#recovered = recovered;
  }

  /** Returns false if there is no room even for a name. */
  *keep(chain: Entry): Operation<boolean> {
    const { layout } = this.#state;
    if (this.#count % FILES_PER_DIRECTORY === 0) this.#folder = undefined;
    this.#folder ??= yield* this.#makeFolder();
    for (const field of [CREATED, MODIFIED] as const) layout.setTime(chain, field, Date.now());
    for (let number = this.#count++ % FILES_PER_DIRECTORY; ; number++) {
      const place = yield* resolve(this.#state, `${this.#folder}/FILE${String(number).padStart(4, '0')}.CHK`);
      if (place.entry) continue;
      try {
        yield* layout.insert(place.directory, place.name, chain);
      } catch (error) {
        if (hasCode(error, 'ENOSPC')) return false;
        throw error;
      }
      this.#recovered.push(place.path);
      return true;
    }
  }

  /** On a full volume, the root has to do. */
  *#makeFolder(): Operation<string> {
    for (let number = 0; ; number++) {
      const folder = `/FOUND.${String(number).padStart(3, '0')}`;
      try {
        yield* makeDirectory(this.#state, folder);
        return folder;
      } catch (error) {
        if (hasCode(error, 'ENOSPC')) return '';
        if (!hasCode(error, 'EEXIST')) throw error;
      }
    }
  }
}

function* isAllZeros(layout: Layout, chain: Entry): Operation<boolean> {
  const sample = new Uint8Array(Math.min(SAMPLE_BYTES, chain.size));
  for (let at = 0; at < chain.size; at += sample.length) {
    yield* readContent(layout, chain, at, sample);
    if (sample.some((byte) => byte !== 0)) return false;
  }
  return true;
}

/** Makes a file's worth of lost clusters, from `first` on, into a sound chain with no name. */
function* takeChain({ inspector, survey }: Context, lost: ClusterSet, first: number): Operation<Entry> {
  const { layout } = inspector;
  const clusterBytes = layout.clusterBlocks * BLOCK_SIZE;
  const chain = layout.newEntry(ARCHIVE);
  chain.first = first;
  // Where a bitmap says what is in use, the links of lost clusters may be from any earlier time.
  chain.contiguous = inspector.isAllocated !== undefined;
  let last = first;
  for (let next = first; lost.has(next) && !survey.claimed.has(next); ) {
    if (chain.size + clusterBytes > layout.maxFileSize) break;
    if (chain.clusters % CLUSTERS_PER_PAUSE === 0) yield;
    last = next;
    survey.claimed.add(last);
    chain.clusters++;
    chain.size += clusterBytes;
    next = chain.contiguous ? last + 1 : yield* layout.table.link(last);
  }
  if (!chain.contiguous) yield* layout.table.setLink(last, layout.table.endMark);
  yield* layout.cache.flush();
  return chain;
}

function* recoverLost(
  context: Context,
  lost: ClusterSet,
  recovered: string[],
  wasUnclean: boolean,
): Operation {
  const { inspector, survey, superseded } = context;
  const { layout } = inspector;
  const linkedTo = new ClusterSet();
  for (const cluster of inspector.isAllocated ? [] : lost) {
    if (cluster % CLUSTERS_PER_PAUSE === 0) yield;
    const next = yield* layout.table.link(cluster);
    if (lost.has(next)) linkedTo.add(next);
  }
  const found = new LostAndFound(layout, recovered);
  // Chains from their starts first; what is left after that has no start, because it loops.
  for (const startsOnly of [true, false]) {
    for (const cluster of lost) {
      if (cluster % CLUSTERS_PER_PAUSE === 0) yield;
      if (survey.claimed.has(cluster) || (startsOnly && linkedTo.has(cluster))) continue;
      const chain = yield* takeChain(context, lost, cluster);
      const worthless = superseded.has(cluster) || (yield* isAllZeros(layout, chain));
      if (!worthless && (yield* found.keep(chain))) continue;
      // What a power cut leaves behind was never promised, and must not keep a full volume full.
      if (worthless || wasUnclean) yield* layout.shrink(chain, 0);
    }
  }
}

/** Reports lost clusters, and returns the count of free ones. */
export function* inspectAllocation(
  context: Context,
  recovered: string[],
  wasUnclean: boolean,
  onProgress: (clusters: number) => void,
): Operation<number> {
  const { inspector, survey } = context;
  const { clusterCount } = inspector.layout.table;
  const lost = new ClusterSet();
  let used = 0;
  const visit = (cluster: number, bad: boolean): void => {
    used++;
    if (!bad && !survey.claimed.has(cluster)) lost.add(cluster);
  };
  for (let done = 0; done < clusterCount; ) {
    const next = Math.min(clusterCount, done + CLUSTERS_PER_STEP);
    yield* inspector.forEachAllocated(FIRST_CLUSTER + done, FIRST_CLUSTER + next, visit);
    done = next;
    onProgress(done);
  }
  survey.lostClusters = lost.size;
  if (lost.size > 0) {
    const message = `no file owns ${counted(lost.size, 'cluster')} marked as in use`;
    survey.report('lost-clusters', undefined, message, STAGE.lost, () =>
      recoverLost(context, lost, recovered, wasUnclean),
    );
  }
  return clusterCount - used;
}
