// One read-only pass over a volume.

import { BlockCache } from '../../block/cache.ts';
import type { BlockDevice } from '../../block/device.ts';
import { Disk } from '../../block/disk.ts';
import type { Partition } from '../../block/partitions.ts';
import type { Geometry } from '../../fat/geometry.ts';
import { readGeometry } from '../../fat/mount.ts';
import { hasCode } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import type { ClusterSet } from './cluster-set.ts';
import { ExfatInspector } from './exfat/inspector.ts';
import { BACKUP_BLOCK, doubtSizes, readRivalBackup } from './fat/boot.ts';
import { findDifferingBlocks, spreadCopy } from './fat/copies.ts';
import { FatInspector } from './fat/inspector.ts';
import { inspectAllocation } from './lost.ts';
import { counted, type Inspector, STAGE, Survey } from './survey.ts';
import { inspectTree } from './tree.ts';

const METADATA_BLOCKS = 1024;
const DATA_BLOCKS = 256;

/** What lasts from one pass to the next. */
export interface Job {
  device: BlockDevice;
  partition: Partition;
  codePage: number;
  superseded: ClusterSet;
  recovered: string[];
  /** Whether the volume was marked as not closed when the first pass found it. */
  wasUnclean?: boolean;
  onProgress(done: number, total: number): void;
}

export interface Pass {
  inspector: Inspector;
  survey: Survey;
}

function newCache({ device, partition }: Job): BlockCache {
  // With no fingerprints, a card that is pulled during a check is not taken back.
  const disk = new Disk(device, partition.start, partition.blockCount);
  return new BlockCache(disk, METADATA_BLOCKS, DATA_BLOCKS);
}

function* surveyWith(job: Job, inspector: Inspector): Operation<Pass> {
  const { layout } = inspector;
  const { clusterCount } = layout.table;
  job.wasUnclean ??= layout.unclean;
  // A step for each cluster that the tree claims, then one for each cluster of the table.
  let context = { inspector, survey: new Survey(), superseded: job.superseded };
  const treeProgress = (): void => job.onProgress(context.survey.claimed.size, 2 * clusterCount);
  yield* inspectTree(context, treeProgress);
  if (context.survey.contested.size > 0) {
    // A bit a cluster cannot say who the other owner is, so a second walk watches for it.
    context = { ...context, survey: new Survey(context.survey.contested.keys()) };
    yield* inspectTree(context, treeProgress);
  }
  const { survey } = context;
  const free = yield* inspectAllocation(context, job.recovered, job.wasUnclean, (done) =>
    job.onProgress(clusterCount + done, 2 * clusterCount),
  );
  yield* inspector.inspectSummary(survey, free);
  if (layout.unclean) survey.report('not-closed', undefined, 'the volume was not closed', STAGE.summary);
  return { inspector, survey };
}

/** Findings that mean harm to a file, as opposed to litter. */
function harm({ survey }: Pass): number {
  return survey.findings.filter(({ stage }) => stage <= STAGE.crossLinks).length;
}

function* surveyBestCopy(job: Job, geometry: Geometry): Operation<Pass> {
  const cache = newCache(job);
  const differing = yield* findDifferingBlocks(cache.disk, geometry);
  if (differing.length === 0)
    return yield* surveyWith(job, yield* FatInspector.open(cache, geometry, job.codePage));

  // The first copy is written first, and so is the newer; but another wins if files fare better with it.
  const surveyCopy = function* (copy: number): Operation<Pass> {
    const alone = { ...geometry, fatStart: geometry.fatStart + copy * geometry.fatBlocks, mirrors: 0 };
    return yield* surveyWith(job, yield* FatInspector.open(newCache(job), alone, job.codePage));
  };
  let best = yield* surveyCopy(0);
  let master = 0;
  for (let copy = 1; copy <= geometry.mirrors && harm(best) > 0; copy++) {
    const pass = yield* surveyCopy(copy);
    if (harm(pass) < harm(best)) [best, master] = [pass, copy];
  }
  const message = `the copies of the FAT differ in ${counted(differing.length, 'block')}; copy ${master + 1} is the best`;
  best.survey.report('fat-copies', undefined, message, STAGE.copies, () =>
    spreadCopy(best.inspector.layout.cache.disk, geometry, master, differing),
  );
  return best;
}

function* surveyGeometry(job: Job, geometry: Geometry, bootBlock = 0): Operation<Pass> {
  const pass = yield* surveyBestCopy(job, geometry);
  const doubt = yield* doubtSizes(pass.inspector.layout.cache.disk, geometry, pass.survey, bootBlock);
  if (doubt) {
    const message = `the boot sector's sizes look wrong, so nothing can be repaired safely: ${doubt}`;
    pass.survey.report('boot-sector', undefined, message, STAGE.geometry);
  }
  return pass;
}

/** How badly a boot sector fits the volume. */
function misfit({ survey, inspector }: Pass): number {
  const doubted = survey.findings.some(({ stage }) => stage === STAGE.geometry);
  if (doubted || inspector.declaredBlocks > inspector.layout.cache.disk.blockCount) return Infinity;
  return survey.findings.filter(({ stage }) => stage < STAGE.summary).length + survey.lostClusters;
}

function* surveyFat(job: Job): Operation<Pass> {
  const cache = newCache(job);
  const backup = yield* readRivalBackup(cache.disk);
  if (!backup) return yield* surveyGeometry(job, yield* readGeometry(cache));
  const restored = yield* surveyGeometry(job, backup.geometry, BACKUP_BLOCK);
  try {
    const main = yield* surveyGeometry(job, yield* readGeometry(cache));
    const winsTie = misfit(restored) === misfit(main) && misfit(main) < Infinity && backup.isMoreUsual;
    if (misfit(restored) >= misfit(main) && !winsTie) return main;
  } catch (error) {
    if (!hasCode(error, 'EMEDIUMTYPE') || misfit(restored) === Infinity) throw error;
  }
  const { disk } = restored.inspector.layout.cache;
  const message = 'the boot sector is wrong, but its backup fits';
  restored.survey.report('boot-sector', undefined, message, STAGE.geometry, () =>
    disk.store(0, backup.bytes),
  );
  return restored;
}

export function* surveyVolume(job: Job): Operation<Pass> {
  if (job.partition.content !== 'exfat') return yield* surveyFat(job);
  return yield* surveyWith(job, yield* ExfatInspector.open(newCache(job)));
}
