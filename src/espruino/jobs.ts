// Writes and syncs that have a callback. They run in order, from a timer, one block or one cluster at a step.
import type { Callback, SdError, WriteResult } from './api.d.ts';
import { APPEND, BLOCK_SIZE, MAX_FILE_SIZE, SYNC } from './constants.ts';
import { flush, markInUse } from './fat/cache.ts';
import { commit, commitSummary } from './fat/commit.ts';
import { transfer } from './fat/content.ts';
import { touch } from './fat/record.ts';
import { clustersFor, locate, reserve } from './fat/table.ts';
import { type Fat, fat, type Job, makeCurrent } from './state.ts';

/** Takes one step of the first job. Without `volume`, which the timer gives, it runs all jobs to their end. */
export function runJobs(volume?: Fat): void {
  if (volume) makeCurrent(volume);
  while (fat.jobs[0]) {
    const job = fat.jobs[0];
    const handle = job.handle;
    const entry = handle.entry;
    const syncs = !job.left && (!job.result || handle.access & SYNC);
    let error: SdError | null = null;
    const position = handle.access & APPEND ? entry.fileSize : (job.position ?? handle.position);
    // The newest block stays in the cache until a sync, as more may be written to it.
    const mustFlush = fat.queue[syncs && !entry.changedAt ? 0 : 1];
    const canWrite = job.left && fat.inUse && !mustFlush;
    const end = position + job.left;
    const needsRoom = canWrite && (clustersFor(end) > entry.clusters || end > MAX_FILE_SIZE);
    // A gap is filled first, by writing nothing after a part of it.
    const gap = position - entry.fileSize;
    const at =
      gap > 0 ? entry.fileSize + Math.min(gap, BLOCK_SIZE - (entry.fileSize % BLOCK_SIZE)) : position;
    const count = gap > 0 || needsRoom || !canWrite ? 0 : Math.min(job.left, BLOCK_SIZE - (at % BLOCK_SIZE));
    if (canWrite) touch(entry);
    fat.inBackground = true;
    // The deepest calls come first, as each `else` takes stack.
    try {
      // Walking the chain from here takes less stack than from within `transfer`.
      if (canWrite && !needsRoom) locate(entry, (gap > 0 ? entry.fileSize : at) >>> 9);
      if (needsRoom) reserve(entry, end);
      else if (canWrite) transfer(entry, at, job.bytes, count, true);
      else if (mustFlush) flush(0, true);
      else if (job.left) markInUse(1);
      // Each of these may read a block, so they take a step each.
      else if (syncs && !commitSummary()) commit(entry);
      if (count) {
        (job.position === undefined ? handle : job).position = at + count;
        job.bytes = job.bytes.subarray(count);
        job.left -= count;
      }
    } catch (caught) {
      error = caught as SdError;
    }
    fat.inBackground = false;
    if (
      error ||
      !(job.left || (job.result && !(handle.access & SYNC) ? fat.queue[1] : entry.changedAt || fat.newest))
    ) {
      // From a timer of its own, so that it finds the driver at rest and its exceptions are its own.
      setTimeout(job.callback as Callback<WriteResult>, 0, error, error ? undefined : job.result);
      fat.jobs.shift();
    }
    if (volume) {
      if (fat.jobs[0]) setTimeout(runJobs, 0, volume);
      break;
    }
  }
}

/** @inline */
export function addJob(job: Job): undefined {
  if (fat.jobs.push(job) === 1) setTimeout(runJobs, 0, fat);
}
