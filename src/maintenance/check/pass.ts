import { BlockCache } from '../../block/cache.ts';
import type { Operation } from '../../io/operation.ts';
import type { Job, Pass } from './job.ts';
import { inspectAllocation } from './lost.ts';
import { type Inspector, STAGE, Survey } from './survey.ts';
import { inspectTree } from './tree.ts';

const METADATA_BLOCKS = 1024;
const DATA_BLOCKS = 256;

export function newCache({ disk }: Job): BlockCache {
  return new BlockCache(disk, METADATA_BLOCKS, DATA_BLOCKS);
}

function* walk(job: Job, inspector: Inspector, contested?: Iterable<number>): Operation<Pass> {
  const pass = { job, inspector, survey: new Survey(job.thorough, contested) };
  // A step for each cluster that the tree claims, then one for each cluster of the table.
  const { clusterCount } = inspector.layout.table;
  yield* inspectTree(pass, () => job.onProgress(pass.survey.claimed.size, 2 * clusterCount));
  // A bit a cluster cannot say who the other owner is, so a second walk watches for it.
  if (!contested && pass.survey.contested.size > 0)
    return yield* walk(job, inspector, pass.survey.contested.keys());
  const free = yield* inspectAllocation(pass, (done) =>
    job.onProgress(clusterCount + done, 2 * clusterCount),
  );
  yield* inspector.inspectSummary(pass.survey, free);
  return pass;
}

/** Goes over a volume once, and writes nothing. */
export function* surveyWith(job: Job, inspector: Inspector): Operation<Pass> {
  const { unclean } = inspector.layout;
  job.thorough ||= unclean;
  let pass = yield* walk(job, inspector);
  // Most of a directory's cluster is never used. Files hidden there would have shown as lost clusters.
  if (!job.thorough && pass.survey.findings.some(({ stage }) => stage < STAGE.summary)) {
    job.thorough = true;
    pass = yield* walk(job, inspector);
  }
  if (unclean) pass.survey.report('not-closed', undefined, 'the volume was not closed', STAGE.summary);
  return pass;
}
