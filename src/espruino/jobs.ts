// Writes and syncs that have a callback. They run in order, from a timer, one block or one cluster at a step.
import type { SdError } from './api.d.ts';
import { APPEND, BLOCK_SIZE, SYNC } from './constants.ts';
import { flush, markInUse } from './fat/cache.ts';
import { commit, commitSummary } from './fat/commit.ts';
import { transfer } from './fat/content.ts';
import { touch } from './fat/record.ts';
import { clustersFor, reserve } from './fat/table.ts';
import { card, type Fat, fat, type Job, makeCurrent } from './state.ts';

/** How often a busy card is looked at. */
const POLL_MS = 5;

/** Takes one step of the first job. Without `volume`, which the timer gives, it runs all jobs to their end. */
export function runJobs(volume?: Fat): void {
  if (volume) {
    makeCurrent(volume);
    fat.timer = undefined;
  }
  while (fat.jobs.length) {
    const job = fat.jobs[0];
    const handle = job.handle;
    const entry = handle.entry;
    const bytes = job.bytes;
    const syncs = !job.result || handle.mode & SYNC;
    let error: SdError | null = null;
    let done = false;
    fat.inBackground = true;
    try {
      // The newest block stays in the cache until a sync, as more may be written to it.
      if (fat.queue.length > (syncs && !bytes && !entry.changedAt ? 0 : 1)) flush(0, true);
      else if (bytes && !fat.inUse) markInUse(true);
      else if (bytes) {
        const position = handle.mode & APPEND ? entry.size : (job.position ?? handle.position);
        const at = Math.min(position, entry.size);
        const count = Math.min(BLOCK_SIZE - (at % BLOCK_SIZE), position - at || bytes.length);
        const end = position + bytes.length;
        touch(entry);
        if (clustersFor(end) > entry.clusters) reserve(entry, end);
        else if (at < position) transfer(entry, at + count, bytes.subarray(0, 0), true);
        else {
          transfer(entry, at, bytes.subarray(0, count), true);
          if (job.position === undefined) handle.position = at + count;
          else job.position = at + count;
          job.bytes = count < bytes.length ? bytes.subarray(count) : undefined;
        }
      } else if (syncs && entry.changedAt) {
        commit(entry);
        commitSummary();
      }
      done = !job.bytes && (syncs ? !entry.changedAt && !fat.queue.length : fat.queue.length < 2);
    } catch (caught) {
      error = caught as SdError;
    }
    fat.inBackground = false;
    if (done || error) {
      fat.jobs.shift();
      // From a timer of its own, so that it finds the driver at rest and its exceptions are its own.
      setTimeout(job.callback, 0, error, error ? undefined : job.result);
    }
    if (volume) break;
  }
  if (volume && fat.jobs.length) fat.timer = setTimeout(runJobs, card.busyUntil ? POLL_MS : 0, volume);
}

export function addJob(job: Job): void {
  fat.jobs.push(job);
  if (!fat.timer) fat.timer = setTimeout(runJobs, 0, fat);
}
