// cat and tail. They show no progress bar, which would cut into the text, or into that of a pager.
import type { Volume } from '../../index.ts';
import { CHUNK_BYTES, readCardFile } from '../files/card-file.ts';
import { expandPaths } from '../files/wildcards.ts';
import { refuse } from '../job.ts';
import type { Session } from '../session.ts';

const LINE_FEED = 0x0a;
/** Ten lines of a log, and a fraction of a second through a serial bridge. */
const FIRST_STEP_BYTES = 1024;

/** A count from the end of a file, or with `fromStart` the number of the first line or byte to print. */
export interface Amount {
  count: number;
  fromStart?: boolean;
}

export interface TailFlags {
  lines?: Amount;
  bytes?: Amount;
}

export function cat(session: Session, patterns: string[]): Promise<void> {
  return session.withVolume('read', async (volume) => {
    for (const path of await expandPaths(session, volume, patterns)) {
      await session.attempt(() => session.terminal.stream(readCardFile(volume, path), session.signal));
    }
  });
}

/** Where the last `count` lines begin. Reads backwards, in steps that grow. */
async function startOfLastLines(
  { signal }: Session,
  volume: Volume,
  path: string,
  size: number,
  count: number,
): Promise<number> {
  if (count === 0) return size;
  // The last byte belongs to the last line, whether or not it is a line feed.
  for (
    let end = size - 1, step = FIRST_STEP_BYTES;
    end > 0;
    end -= step, step = Math.min(2 * step, CHUNK_BYTES)
  ) {
    const start = Math.max(end - step, 0);
    for await (const chunk of readCardFile(volume, path, { start, end })) {
      for (let at = chunk.length - 1; at >= 0; at--) {
        if (chunk[at] === LINE_FEED && --count === 0) return start + at + 1;
      }
    }
    signal.throwIfAborted();
  }
  return 0;
}

async function* withoutFirstLines(
  chunks: AsyncIterable<Uint8Array>,
  count: number,
): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    let at = 0;
    while (count > 0 && at < chunk.length) if (chunk[at++] === LINE_FEED) count--;
    yield chunk.subarray(at);
  }
}

async function readTail(
  session: Session,
  volume: Volume,
  path: string,
  { bytes, lines = { count: 10 } }: TailFlags,
): Promise<AsyncIterable<Uint8Array>> {
  const stats = await volume.stat(path);
  if (stats.isDirectory()) throw refuse('EISDIR', path, 'is a directory', 'name a file');
  const from = (start: number): AsyncIterable<Uint8Array> =>
    readCardFile(volume, path, { start: Math.max(start, 0) });
  if (bytes) return from(bytes.fromStart ? bytes.count - 1 : stats.size - bytes.count);
  if (lines.fromStart) return withoutFirstLines(from(0), lines.count - 1);
  return from(await startOfLastLines(session, volume, path, stats.size, lines.count));
}

export function tail(session: Session, patterns: string[], flags: TailFlags): Promise<void> {
  const { terminal, signal } = session;
  return session.withVolume('read', async (volume) => {
    const paths = await expandPaths(session, volume, patterns);
    let gap: string[] = [];
    for (const path of paths) {
      await session.attempt(async () => {
        const chunks = await readTail(session, volume, path, flags);
        if (paths.length > 1) await terminal.print([...gap, `==> ${path} <==`]);
        gap = [''];
        await terminal.stream(chunks, signal);
      });
    }
  });
}
