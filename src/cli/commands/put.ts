import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { PassThrough, type Readable } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { sdError } from '../../io/errors.ts';
import { CHUNK_BYTES } from '../files/card-file.ts';
import { endsInSlash } from '../files/card-paths.ts';
import { readLocalTree } from '../files/local-tree.ts';
import { Meter } from '../files/meter.ts';
import type { Tree } from '../files/tree.ts';
import { type CopyFlags, upload } from '../files/upload.ts';
import { expandDestination } from '../files/wildcards.ts';
import { ifPresent, refuse } from '../job.ts';
import type { Session } from '../session.ts';

const LATE_SIGNAL_MS = 500;

/** Stops at the signal even while a read of a pipe is stuck, which the stream itself would wait for. */
async function* readStream(
  stream: Readable,
  isPipe: boolean,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array> {
  try {
    const chunks = new PassThrough({ signal });
    yield* stream.on('error', (error) => chunks.destroy(error)).pipe(chunks);
    // Ctrl-C ends the program that feeds a pipe too. That end can show before the signal, and is not the file's.
    if (isPipe) await setTimeout(LATE_SIGNAL_MS, undefined, { signal });
  } finally {
    stream.destroy();
  }
}

async function* readLocalFile({ path, stats }: Tree, signal: AbortSignal): AsyncGenerator<Uint8Array> {
  const file = createReadStream(path, { highWaterMark: CHUNK_BYTES });
  try {
    await once(file, 'open', { signal });
    yield* readStream(file, !stats.isFile(), signal);
  } finally {
    file.on('error', () => {}).destroy();
  }
}

function putInput(session: Session, destination: string): Promise<void> {
  return session.withVolume('write', async (volume) => {
    const dest = await expandDestination(session, volume, destination);
    if (endsInSlash(dest) || (await ifPresent(volume.stat(dest)))?.isDirectory()) {
      throw refuse('EISDIR', dest, 'is a directory, and standard input has no name', 'name a file');
    }
    const chunks = readStream(session.terminal.input, true, session.signal);
    await volume.writeFile(dest, new Meter(session, Number.POSITIVE_INFINITY).count(dest, chunks));
  });
}

export async function put(
  session: Session,
  paths: string[],
  destination: string,
  flags: CopyFlags,
): Promise<void> {
  const several = paths.length > 1;
  if (paths.includes('-')) {
    if (several) throw sdError('EINVAL', 'standard input must be the only source', 'write ./- for a file');
    return putInput(session, destination);
  }
  const entries: Tree[] = [];
  for (const path of paths) {
    await session.attempt(async () => entries.push(await readLocalTree(session, path, flags.recursive)));
  }
  if (entries.length === 0) return;

  await session.withVolume('write', async (volume) => {
    const read = (entry: Tree): AsyncIterable<Uint8Array> => readLocalFile(entry, session.signal);
    const dest = await expandDestination(session, volume, destination);
    await upload(session, volume, { entries, several, read, skipUnchanged: flags.skipUnchanged }, dest);
  });
}
