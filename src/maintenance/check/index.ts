import type { BlockDevice } from '../../block/device.ts';
import type { Partition } from '../../block/partitions.ts';
import { sdError } from '../../io/errors.ts';
import type { Awaitable, Operation } from '../../io/operation.ts';
import { ClusterSet } from '../../layout/cluster-set.ts';
import { CheckDisk } from './disk.ts';
import { ExfatInspector } from './exfat/inspector.ts';
import { surveyFat } from './fat/survey.ts';
import { findVolume } from './find-volume.ts';
import { isMarkedDamaged, type Job, markDamaged, type Pass, wasOnlyCut } from './job.ts';
import { newCache, surveyWith } from './pass.ts';
import type { CheckProgress, CheckResult, Problem, ProblemKind } from './problem.ts';
import { type Finding, STAGE } from './survey.ts';
import { reportUnreadable } from './unreadable.ts';

export type { CheckProgress, CheckResult, Problem, ProblemKind } from './problem.ts';

export interface CheckOptions {
  /** Repair what is found. Without it, nothing is written. */
  repair?: boolean;
  /**
   * What a repair does with clusters that belong to no file. 'save', the default, makes files of them in
   * FOUND.000. 'free' frees them, unless the volume shows more damage than a power cut leaves.
   */
  lostClusters?: 'save' | 'free';
  /**
   * Gets the old content of blocks before a repair first changes them, and is awaited. Writing all of it back
   * undoes the repair.
   */
  onOverwrite?: (block: number, data: Uint8Array) => Awaitable<void>;
  partition?: number;
  /** The code page of short names. Default 437. */
  codePage?: number;
  onProgress?: (progress: CheckProgress) => void;
}

const MAX_PASSES = 40;
/** The user is told of these even if only an earlier repair brings them to light, since they change a path. */
const RENAMING: ProblemKind[] = ['bad-name', 'duplicate-name', 'cross-link', 'half-moved'];

/** Repairs the findings of the earliest stage. Returns false if there is nothing more that is safe to do. */
function* repairStage({ job, inspector, survey }: Pass): Operation<boolean> {
  const { layout } = inspector;
  const stage = Math.min(...survey.findings.map((finding) => finding.stage));
  const due = survey.findings.filter((finding) => finding.stage === stage);
  if (stage === STAGE.geometry && !due.every((finding) => finding.fix)) return false;
  const onlyMarked = stage === STAGE.summary && layout.unclean;
  if (!onlyMarked && !due.some((finding) => finding.fix)) return false;
  if (stage > STAGE.geometry && stage < STAGE.summary && !wasOnlyCut(job)) {
    yield* markDamaged(inspector);
  } else if (stage === STAGE.summary && !layout.unclean) {
    yield* layout.markInUse(true);
    yield* layout.cache.flush();
  }
  for (const { fix } of due) {
    if (fix) yield* fix();
    yield* layout.cache.flush();
  }
  if (stage === STAGE.summary) yield* inspector.markClean();
  yield* layout.cache.flush();
  return true;
}

function keyOf({ kind, path, block }: Finding): string {
  return `${kind} ${path} ${block}`;
}

function toProblem({ kind, path, block, message }: Finding, repaired: boolean): Problem {
  return {
    kind,
    ...(path !== undefined && { path }),
    ...(block !== undefined && { block }),
    message,
    repaired,
  };
}

export function startJob(device: BlockDevice, partition: Partition, options: CheckOptions): Job {
  return {
    disk: new CheckDisk(device, partition, options.onOverwrite),
    isExfat: partition.content === 'exfat',
    codePage: options.codePage ?? 437,
    freeLost: options.lostClusters === 'free',
    damaged: false,
    thorough: false,
    superseded: new ClusterSet(),
    found: { count: 0, files: [], directories: new Set() },
    onProgress() {},
  };
}

export function* surveyVolume(job: Job): Operation<Pass> {
  const pass = yield* job.isExfat
    ? surveyWith(job, yield* ExfatInspector.open(newCache(job)))
    : surveyFat(job);
  const { inspector, survey } = pass;
  if (job.wasUnclean === undefined) {
    job.wasUnclean = inspector.layout.unclean;
    job.damaged = yield* isMarkedDamaged(inspector);
  }
  job.damaged ||= survey.damaged;
  reportUnreadable(pass);
  const { rewriteTable } = job;
  if (rewriteTable) {
    const message = `the partition table is damaged, but there is a volume at block ${job.disk.start}`;
    survey.report('partition-table', undefined, message, STAGE.geometry, function* () {
      yield* rewriteTable();
      yield* job.disk.sync();
      job.rewriteTable = undefined;
    });
  }
  if (inspector.declaredBlocks > job.disk.blockCount) {
    // Repairing would cut off every file beyond the end, which a whole copy of the card may still have.
    const message = `the volume has ${inspector.declaredBlocks} blocks, but its partition or image has ${job.disk.blockCount}`;
    survey.findings.unshift({ kind: 'volume-size', path: undefined, message, stage: STAGE.geometry });
  }
  return pass;
}

/** Returns the last pass, whose findings are what is left. */
function* repair(first: Pass, onPass: (done: Pass) => void): Operation<Pass> {
  let pass = first;
  for (let count = 1; count < MAX_PASSES && pass.survey.findings.length > 0; count++) {
    const before = JSON.stringify(pass.survey.findings);
    if (!(yield* repairStage(pass))) break;
    onPass(pass);
    pass = yield* surveyVolume(pass.job);
    if (JSON.stringify(pass.survey.findings) === before) break;
  }
  return pass;
}

/** Checks a FAT or exFAT volume, and repairs it if asked. A power cut during a repair is safe. */
export function* checkDevice(device: BlockDevice, options: CheckOptions = {}): Operation<CheckResult> {
  if (options.repair && device.readOnly) throw sdError('EROFS', 'the card or image is write-protected');
  const { partition, rewriteTable } = yield* findVolume(device, options.partition, options.onOverwrite);
  const job = { ...startJob(device, partition, options), rewriteTable };
  let pass = 1;
  let furthest = 0;
  job.onProgress = (done, total) => {
    furthest = Math.max(furthest, done);
    options.onProgress?.({ pass, done: furthest, total });
  };
  const first = yield* surveyVolume(job);
  const found = first.survey.findings;
  if (!options.repair) return { problems: found.map((each) => toProblem(each, false)), recovered: [] };

  const all = [...found];
  const keys = new Set(found.map(keyOf));
  const add = (findings: Finding[]): void => {
    for (const finding of findings) {
      if (!keys.has(keyOf(finding))) all.push(finding);
      keys.add(keyOf(finding));
    }
  };
  const { survey } = yield* repair(first, (done) => {
    add(done.survey.findings.filter(({ kind }) => RENAMING.includes(kind)));
    pass++;
    furthest = 0;
  });
  add(survey.findings);
  const leftKeys = new Set(survey.findings.map(keyOf));
  return {
    problems: all.map((each) => toProblem(each, !leftKeys.has(keyOf(each)))),
    recovered: [...survey.recovered, ...job.found.files],
  };
}
