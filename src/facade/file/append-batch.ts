// Group commit: appends to one file that wait in the queue side by side are stored by one write and one sync.

import { hasCode } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import type { Mount } from '../mount/mount.ts';

/** Above this, joining saves little and costs a copy. */
const LARGEST_BATCH_BYTES = 1 << 20;

/** Stores all of the bytes or none. */
type Append = (bytes: Uint8Array) => Operation;

interface Batch {
  readonly path: string;
  readonly parts: Uint8Array[];
  bytes: number;
  /** The mount's count of calls once this was queued. A later call must not be overtaken. */
  place: number;
  /** Gives the errors of single parts, by their index. */
  stored?: Promise<unknown[]>;
}

/** Each mount's latest batch, until it starts. */
const waiting = new WeakMap<Mount, Batch>();

function seal(mount: Mount, batch: Batch): void {
  if (waiting.get(mount) === batch) waiting.delete(mount);
}

function* store(mount: Mount, batch: Batch, append: Append): Operation<unknown[]> {
  seal(mount, batch);
  const { parts } = batch;
  try {
    yield* append(parts.length === 1 ? parts[0] : Buffer.concat(parts));
    return [];
  } catch (error) {
    if (parts.length === 1 || !(hasCode(error, 'ENOSPC') || hasCode(error, 'EFBIG'))) throw error;
  }
  // There is no room for all of them, but some may fit.
  const errors: unknown[] = [];
  for (const [index, part] of parts.entries()) {
    try {
      yield* mount.asCall(append(part));
    } catch (error) {
      errors[index] = error;
    }
  }
  return errors;
}

/** Settles once `bytes` are on the card. The batch is stored by the `append` of its first call. */
export async function appendInBatch(
  mount: Mount<'async'>,
  path: string,
  bytes: Uint8Array,
  append: Append,
): Promise<void> {
  const last = waiting.get(mount);
  const joins =
    last?.place === mount.callCount && last.path === path && last.bytes + bytes.length <= LARGEST_BATCH_BYTES;
  const batch: Batch = joins ? last : { path, parts: [], bytes: 0, place: 0 };
  const index = batch.parts.push(bytes) - 1;
  batch.bytes += bytes.length;
  if (!batch.stored) {
    waiting.set(mount, batch);
    batch.stored = mount.run(() => store(mount, batch, append));
    batch.place = mount.callCount;
  }
  try {
    const errors = await batch.stored;
    if (index in errors) throw errors[index];
  } finally {
    seal(mount, batch);
  }
}
