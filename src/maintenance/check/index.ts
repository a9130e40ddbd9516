import type { BlockDevice } from '../../block/device.ts';
import { sdError } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import { ClusterSet } from './cluster-set.ts';
import { choosePartitionToCheck } from './exfat/boot.ts';
import { type Job, type Pass, surveyVolume } from './pass.ts';
import type { CheckProgress, CheckResult, Problem } from './problem.ts';
import { type Finding, STAGE } from './survey.ts';

export type { CheckProgress, CheckResult, Problem, ProblemKind } from './problem.ts';

export interface CheckOptions {
  /** Repair what is found. Without it, nothing is written. */
  repair?: boolean;
  partition?: number;
  /** The code page of short names. Default 437. */
  codePage?: number;
  onProgress?: (progress: CheckProgress) => void;
}

const MAX_PASSES = 40;

/** Repairs the findings of the earliest stage. Returns false if there is nothing more that is safe to do. */
function* repairStage({ inspector, survey }: Pass): Operation<boolean> {
  const { layout } = inspector;
  const stage = Math.min(...survey.findings.map((finding) => finding.stage));
  const due = survey.findings.filter((finding) => finding.stage === stage);
  if (stage !== STAGE.summary && !due.some((finding) => finding.fix)) return false;
  if (stage > STAGE.tables && !layout.unclean) {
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

function keyOf({ kind, path }: Finding): string {
  return `${kind} ${path}`;
}

function toProblem({ kind, path, message }: Finding, repaired: boolean): Problem {
  return path === undefined ? { kind, message, repaired } : { kind, path, message, repaired };
}

/** Returns what is left. */
function* repair(job: Job, first: Pass, onPass: () => void): Operation<Finding[]> {
  let pass = first;
  for (let count = 1; count < MAX_PASSES && pass.survey.findings.length > 0; count++) {
    const before = JSON.stringify(pass.survey.findings);
    if (!(yield* repairStage(pass))) break;
    onPass();
    pass = yield* surveyVolume(job);
    if (JSON.stringify(pass.survey.findings) === before) break;
  }
  return pass.survey.findings;
}

/** Checks a FAT or exFAT volume, and repairs it if asked. A power cut during a repair is safe. */
export function* checkDevice(device: BlockDevice, options: CheckOptions = {}): Operation<CheckResult> {
  if (options.repair && device.readOnly) throw sdError('EROFS', 'the card or image is write-protected');
  const partition = yield* choosePartitionToCheck(device, options.partition);
  let pass = 1;
  let furthest = 0;
  const job: Job = {
    device,
    partition,
    codePage: options.codePage ?? 437,
    superseded: new ClusterSet(),
    recovered: [],
    onProgress(done, total) {
      furthest = Math.max(furthest, done);
      options.onProgress?.({ pass, done: furthest, total });
    },
  };
  const first = yield* surveyVolume(job);
  const found = first.survey.findings;
  const { declaredBlocks, layout } = first.inspector;
  const { blockCount } = layout.cache.disk;
  const truncated = declaredBlocks > blockCount;
  if (truncated) {
    // Repairing would cut off every file beyond the end, which a whole copy of the card may still have.
    const message = `the volume has ${declaredBlocks} blocks, but its partition or image has ${blockCount}`;
    found.unshift({ kind: 'volume-size', path: undefined, message, stage: STAGE.geometry, fix: undefined });
  }
  if (!options.repair || truncated)
    return { problems: found.map((each) => toProblem(each, false)), recovered: [] };

  const left = yield* repair(job, first, () => {
    pass++;
    furthest = 0;
  });
  const foundKeys = new Set(found.map(keyOf));
  const leftKeys = new Set(left.map(keyOf));
  const all = [...found, ...left.filter((finding) => !foundKeys.has(keyOf(finding)))];
  return {
    problems: all.map((each) => toProblem(each, !leftKeys.has(keyOf(each)))),
    recovered: job.recovered,
  };
}
