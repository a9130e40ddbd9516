// Writes and syncs that have a callback. They run in order, from a timer, one block or one cluster at a step.
import type { Callback, SdError, WriteResult } from './api.d.ts';
import { APPEND, BLOCK_SIZE, SYNC } from './constants.ts';
import { flush, markInUse } from './fat/cache.ts';
import { commit, commitSummary } from './fat/commit.ts';
import { transfer } from './fat/content.ts';
import { touch } from './fat/record.ts';
import { clustersFor, reserve } from './fat/table.ts';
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
    fat.inBackground = true;
    try {
      // The newest block stays in the cache until a sync, as more may be written to it.
      if (fat.queue[syncs && !entry.changedAt ? 0 : 1]) flush(0, true);
      else if (syncs) {
        commit(entry);
        commitSummary();
      } else if (job.left) {
        const position = handle.access & APPEND ? entry.fileSize : (job.position ?? handle.position);
        // A gap is filled first.
        const at = Math.min(position, entry.fileSize);
        const count = Math.min(BLOCK_SIZE - (at % BLOCK_SIZE), position - at || job.left);
        touch(entry);
        if (!fat.inUse) markInUse(1);
        else if (clustersFor(position + job.left) > entry.clusters) reserve(entry, position + job.left);
        else if (at < position) transfer(entry, at + count, job.bytes, 0, true);
        else {
          transfer(entry, at, job.bytes, count, true);
          (job.position === undefined ? handle : job).position = at + count;
          job.bytes = job.bytes.subarray(count);
          job.left -= count;
        }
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

export function addJob(job: Job): undefined {
  if (fat.jobs.push(job) === 1) setTimeout(runJobs, 0, fat);
}
