import type { Operation } from '../../io/operation.ts';
import type { ClusterSet } from '../../layout/cluster-set.ts';
import type { CheckDisk } from './disk.ts';
import type { Inspector, Survey } from './survey.ts';

/** What lasts from one pass to the next. */
export interface Job {
  disk: CheckDisk;
  isExfat: boolean;
  codePage: number;
  /** Present while the card's partition table is damaged. */
  rewriteTable?: (() => Operation) | undefined;
  /** Whether the user would rather have the room than what a power cut left. */
  freeLost: boolean;
  /** Whether the volume was marked as not closed when the first pass found it. */
  wasUnclean?: boolean;
  /** Whether a pass has found more than a power cut can explain. Then any lost cluster may be a file's. */
  damaged: boolean;
  /** Whether directories are searched to their last block for entries that an end mark hides. */
  thorough: boolean;
  /** Clusters whose content a repair has copied, and that are therefore not worth keeping. */
  superseded: ClusterSet;
  /** Where lost data goes, and the paths that it has been given there. */
  found: { folder?: string | undefined; count: number; files: string[]; directories: Set<string> };
  onProgress(done: number, total: number): void;
}

/** One read-only pass over a volume. */
export interface Pass {
  job: Job;
  inspector: Inspector;
  survey: Survey;
}

/** Whether a power cut explains all that is wrong. What it leaves without an owner was never promised. */
export function wasOnlyCut(job: Job): boolean {
  return job.wasUnclean === true && !job.damaged;
}

/**
 * Records on the card that lost clusters are to be saved. A repair removes the signs of damage before it gets to
 * them, so one that is cut short would leave the next with what looks like a mere power cut.
 */
export function* markDamaged({ layout, damageMark }: Inspector): Operation {
  if (!damageMark) return;
  const { offset, bit } = damageMark;
  if (layout.unclean && (yield* layout.cache.read(0))[offset] & bit) return;
  yield* layout.markInUse(true);
  (yield* layout.cache.edit(0))[offset] |= bit;
  yield* layout.cache.flush();
}

export function* isMarkedDamaged({ layout, damageMark }: Inspector): Operation<boolean> {
  if (!damageMark || !layout.unclean) return false;
  return ((yield* layout.cache.read(0))[damageMark.offset] & damageMark.bit) > 0;
}
