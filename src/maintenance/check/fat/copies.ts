// Where the copies of the FAT differ, takes each part from the copy under which the files fare best.
import { BLOCK_SIZE } from '../../../block/device.ts';
import type { Geometry } from '../../../fat/geometry.ts';
import { looksTorn } from '../../../fat/torn.ts';
import type { Operation } from '../../../io/operation.ts';
import { ClusterSet } from '../../../layout/cluster-set.ts';
import { type Entry, isDirectory } from '../../../layout/entry.ts';
import { AllocationTable, FIRST_CLUSTER } from '../../../layout/table.ts';
import type { CheckDisk } from '../disk.ts';
import type { Job, Pass } from '../job.ts';
import { newCache, surveyWith } from '../pass.ts';
import { counted, STAGE } from '../survey.ts';
import { LINKS_PER_PAUSE } from '../trace-chain.ts';
import { FatInspector } from './inspector.ts';

const RUN_BLOCKS = 256;
/** Each part that is tried costs a pass over the volume. */
const MAX_PARTS = 16;
const LINK_BYTES = 4;

/** What each copy holds in a block where they differ. A copy that cannot be read is given another's bytes. */
type Differences = Map<number, Uint8Array[]>;
/** What the first copy should hold in those blocks. */
type Choice = Map<number, Uint8Array>;
type Range = [block: number, from: number, to: number];

function* findDifferences(disk: CheckDisk, geometry: Geometry): Operation<Differences> {
  const { fatStart, fatBlocks, mirrors, clusterCount, bits } = geometry;
  const usedBytes = Math.ceil(((clusterCount + FIRST_CLUSTER) * bits) / 8);
  const differences: Differences = new Map();
  for (let at = 0; mirrors > 0 && at * BLOCK_SIZE < usedBytes; at += RUN_BLOCKS) {
    const length = Math.min(RUN_BLOCKS * BLOCK_SIZE, usedBytes - at * BLOCK_SIZE);
    const runs = Array.from({ length: mirrors + 1 }, () =>
      Buffer.alloc(Math.ceil(length / BLOCK_SIZE) * BLOCK_SIZE),
    );
    for (const [copy, run] of runs.entries()) yield* disk.loadMetadata(fatStart + copy * fatBlocks + at, run);
    if (disk.unreadable.size === 0 && runs.every((run) => run.equals(runs[0]))) continue;
    for (let from = 0; from < length; from += BLOCK_SIZE) {
      const block = fatStart + at + from / BLOCK_SIZE;
      const to = Math.min(length, from + BLOCK_SIZE);
      const known = runs.filter((_, copy) => !disk.isUnknown(block + copy * fatBlocks));
      const agree =
        known.length === runs.length && runs.every((run) => !run.compare(runs[0], from, to, from, to));
      if (agree || known.length === 0) continue;
      const versions = runs.map((run) =>
        (known.includes(run) ? run : known[0]).subarray(from, from + BLOCK_SIZE),
      );
      differences.set(block, versions);
    }
  }
  return differences;
}

/** The differences as a few parts: runs of links if there are few of those, or else groups of blocks. */
function partsOf(differences: Differences): Range[][] {
  const runs: Range[] = [];
  for (const [block, versions] of differences) {
    for (let at = 0; at < BLOCK_SIZE && runs.length <= MAX_PARTS; at++) {
      if (versions.every((version) => version[at] === versions[0][at])) continue;
      const run = runs.at(-1);
      if (run?.[0] === block && at - run[2] < LINK_BYTES) run[2] = at + 1;
      else runs.push([block, at, at + 1]);
    }
  }
  if (runs.length <= MAX_PARTS) return runs.map((run) => [run]);
  const blocks = [...differences.keys()].map((block): Range => [block, 0, BLOCK_SIZE]);
  const size = Math.ceil(blocks.length / MAX_PARTS);
  return Array.from({ length: Math.ceil(blocks.length / size) }, (_, part) =>
    blocks.slice(part * size, (part + 1) * size),
  );
}

/** The clusters of those of `entries` that have a whole chain in `table`. */
function* findWholeChains(table: AllocationTable, entries: Entry[]): Operation<number[]> {
  const seen = new ClusterSet();
  const whole: number[][] = [];
  for (const entry of entries) {
    const chain: number[] = [];
    let cluster = entry.first;
    while (chain.length < entry.clusters && table.contains(cluster) && !seen.has(cluster)) {
      if (chain.length % LINKS_PER_PAUSE === 0) yield;
      seen.add(cluster);
      chain.push(cluster);
      cluster = yield* table.link(cluster);
    }
    if (isDirectory(entry) ? cluster > table.badMark : chain.length === entry.clusters) whole.push(chain);
  }
  return whole.flat();
}

/** `choice`, with the links of `clusters` as `source` has them. */
function withLinks(choice: Choice, source: Choice, clusters: number[], { fatStart, bits }: Geometry): Choice {
  const merged = new Map([...choice].map(([block, bytes]) => [block, new Uint8Array(bytes)]));
  for (const cluster of clusters) {
    // Four bits at a time, since two links of FAT12 can share a byte.
    for (let bit = cluster * bits; bit < (cluster + 1) * bits; bit += 4) {
      const byte = Math.floor(bit / 8);
      const block = fatStart + Math.floor(byte / BLOCK_SIZE);
      const [to, from, at] = [merged.get(block), source.get(block), byte % BLOCK_SIZE];
      if (to && from) to[at] ^= (to[at] ^ from[at]) & (0x0f << (bit % 8));
    }
  }
  return merged;
}

function faults({ survey }: Pass): number {
  return survey.findings.filter(({ stage }) => stage < STAGE.lost).length;
}

/** Above zero if the files fare better in `pass`. Lost clusters do not count against a choice. */
function compare(pass: Pass, than: Pass): number {
  const [a, b] = [pass.survey, than.survey];
  return a.soundChains - b.soundChains || faults(than) - faults(pass) || b.wildLinks - a.wildLinks;
}

export function* surveyCopies(job: Job, geometry: Geometry): Operation<Pass> {
  const { disk } = job;
  const { fatBlocks, mirrors } = geometry;
  const differences = yield* findDifferences(disk, geometry);
  function* attempt(choice: Choice): Operation<{ choice: Choice; pass: Pass }> {
    disk.assumed = choice;
    try {
      const inspector = yield* FatInspector.open(newCache(job), geometry, job.codePage);
      return { choice, pass: yield* surveyWith(job, inspector) };
    } finally {
      disk.assumed = new Map();
    }
  }
  const wholeCopy = (copy: number): Choice =>
    new Map([...differences].map(([block, versions]) => [block, versions[copy]]));
  /** A copy as a mount would read it, with another's blocks in place of those that are torn. */
  const readableCopy = (copy: number): Choice =>
    new Map(
      [...differences].map(([block, versions]) => {
        const hasLinks = (bytes: Uint8Array) => bytes.some(Boolean) && !looksTorn(geometry, block, bytes);
        return [block, [versions[copy], ...versions].find(hasLinks) ?? versions[copy]];
      }),
    );
  const first = yield* attempt(wholeCopy(0));
  let best = first;
  if (differences.size === 0) return best.pass;

  function* consider(choice: Choice, copy: number): Operation {
    const isNew = [...choice].some(([block, bytes]) =>
      Buffer.compare(bytes, best.choice.get(block) ?? bytes),
    );
    const tried = isNew ? yield* attempt(choice) : best;
    // The first copy is written first, so it may hold new data that has no entry yet.
    const savesMore = copy === 0 && tried.pass.survey.lostClusters > best.pass.survey.lostClusters;
    if ((compare(tried.pass, best.pass) || Number(savesMore)) > 0) best = tried;
  }
  for (let copy = 1; copy <= mirrors && faults(best.pass) + best.pass.survey.lostClusters > 0; copy++) {
    yield* consider(wholeCopy(copy), copy);
  }
  if (faults(best.pass) + best.pass.survey.lostClusters > 0) yield* consider(readableCopy(0), 0);
  const parts = partsOf(differences);
  for (const part of parts.length > 1 ? parts : []) {
    for (
      let copy = 0;
      copy <= mirrors && (best.pass.survey.damaged || (copy === 0 && best !== first));
      copy++
    ) {
      const choice = new Map(best.choice);
      for (const [block, from, to] of part) {
        const bytes = new Uint8Array(choice.get(block) as Uint8Array);
        bytes.set((differences.get(block) as Uint8Array[])[copy].subarray(from, to), from);
        choice.set(block, bytes);
      }
      yield* consider(choice, copy);
    }
  }
  // Where both copies of a block are damaged, each may have files that the other lacks.
  for (let copy = 0; copy <= mirrors && best.pass.survey.shortChains.length > 0; copy++) {
    const { fatStart, bits, endMark, clusterCount } = geometry;
    const source = readableCopy(copy);
    disk.assumed = source;
    const table = new AllocationTable(newCache(job), fatStart, bits, endMark, clusterCount);
    const clusters = yield* findWholeChains(table, best.pass.survey.shortChains);
    disk.assumed = new Map();
    yield* consider(withLinks(best.choice, source, clusters, geometry), copy);
  }

  const message = `the copies of the FAT differ in ${counted(differences.size, 'block')}`;
  best.pass.survey.report('fat-copies', undefined, message, STAGE.copies, function* () {
    // The first copy first, so that a cut leaves the chosen links where every driver reads them.
    for (let copy = 0; copy <= mirrors; copy++) {
      for (const [block, bytes] of best.choice) {
        const place = block + copy * fatBlocks;
        const stored = (differences.get(block) as Uint8Array[])[copy];
        if (disk.isUnknown(place) || Buffer.compare(stored, bytes) !== 0) yield* disk.store(place, bytes);
      }
      if (disk.unsynced) yield* disk.sync();
    }
  });
  return best.pass;
}
