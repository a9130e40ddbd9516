// Surveys a FAT volume by its boot sector, or by FAT32's backup if that fits better.
import { type Geometry, parseGeometry } from '../../../fat/geometry.ts';
import { hasCode } from '../../../io/errors.ts';
import type { Operation } from '../../../io/operation.ts';
import type { Job, Pass } from '../job.ts';
import { STAGE } from '../survey.ts';
import { BACKUP_BLOCK, doubtSizes, readBlock, readRivalBackup } from './boot.ts';
import { surveyCopies } from './copies.ts';

function* surveyGeometry(job: Job, geometry: Geometry, bootBlock: number): Operation<Pass> {
  const pass = yield* surveyCopies(job, geometry);
  const doubt = yield* doubtSizes(job.disk, geometry, pass.survey, bootBlock);
  if (doubt) {
    const message = `the boot sector's sizes look wrong, so nothing can be repaired safely: ${doubt}`;
    pass.survey.report('boot-sector', undefined, message, STAGE.geometry);
  }
  return pass;
}

function* surveyMain(job: Job): Operation<Pass> {
  return yield* surveyGeometry(job, parseGeometry(yield* readBlock(job.disk, 0), job.disk.blockCount), 0);
}

/** How badly a boot sector fits the volume. */
function misfit({ job, survey, inspector }: Pass): number {
  const doubted = survey.findings.some(({ stage }) => stage === STAGE.geometry);
  if (doubted || inspector.declaredBlocks > job.disk.blockCount) return Infinity;
  return survey.findings.filter(({ stage }) => stage < STAGE.summary).length + survey.lostClusters;
}

export function* surveyFat(job: Job): Operation<Pass> {
  const backup = yield* readRivalBackup(job.disk);
  if (!backup) return yield* surveyMain(job);
  const restored = yield* surveyGeometry(job, backup.geometry, BACKUP_BLOCK);
  try {
    const main = yield* surveyMain(job);
    const winsTie = misfit(restored) === misfit(main) && misfit(main) < Infinity && backup.isMoreUsual;
    if (misfit(restored) >= misfit(main) && !winsTie) return main;
  } catch (error) {
    const isUnusable = hasCode(error, 'EMEDIUMTYPE') || hasCode(error, 'EUCLEAN');
    if (!isUnusable || misfit(restored) === Infinity) throw error;
  }
  const message = 'the boot sector is wrong, but its backup fits';
  restored.survey.report('boot-sector', undefined, message, STAGE.geometry, () =>
    job.disk.store(0, backup.bytes),
  );
  return restored;
}
