import { randomBytes, randomInt } from 'node:crypto';
import { BLOCK_SIZE } from '../../block/device.ts';
import { WORKAROUNDS } from '../../card/workarounds.ts';
import type { Volume } from '../../index.ts';
import { sdError } from '../../io/errors.ts';
import { CHUNK_BYTES } from '../files/card-file.ts';
import { closing } from '../job.ts';
import type { Connection, Session } from '../session.ts';
import { table } from '../terminal.ts';
import { showBytes, showHz } from '../units.ts';

export interface BenchFlags {
  size?: number;
  readOnly?: boolean;
  json?: boolean;
}

interface Result {
  name: string;
  calls: number;
  bytes: number;
  ms: number;
  bytesPerSecond: number;
  slowestCallMs: number;
}

const DEFAULT_BYTES = 4 * 1024 * 1024;
/** Unless a size is given, a test ends after about this long, so that a serial bridge finishes too. */
const TEST_MS = 3000;
const SMALL_CALLS = 200;
const RECORD_BYTES = 64;
const PAGE_BLOCKS = 8;

class Bench {
  readonly results: Result[] = [];
  readonly #session: Session;
  readonly #connection: Connection;
  readonly #now: () => number;
  readonly #pattern = randomBytes(CHUNK_BYTES);

  constructor(session: Session, connection: Connection) {
    this.#session = session;
    this.#connection = connection;
    const clock = connection.port?.clock ?? performance;
    this.#now = () => clock.now();
  }

  async rawReads(chunks: number, limitMs: number): Promise<void> {
    const { device } = this.#connection;
    const chunk = new Uint8Array(CHUNK_BYTES);
    const chunkBlocks = CHUNK_BYTES / BLOCK_SIZE;
    const count = Math.min(chunks, Math.floor(device.blockCount / chunkBlocks));
    if (count === 0)
      throw sdError('EINVAL', 'the image is too small to measure', 'use one of 64 KiB or more');
    await this.#measure('read blocks in order', count, CHUNK_BYTES, limitMs, (i) =>
      device.read(i * chunkBlocks, chunk),
    );
    const page = chunk.subarray(0, PAGE_BLOCKS * BLOCK_SIZE);
    const pages = Math.floor(device.blockCount / PAGE_BLOCKS);
    await this.#measure('read 4 KiB at random', SMALL_CALLS, page.length, TEST_MS, () =>
      device.read(randomInt(pages) * PAGE_BLOCKS, page),
    );
  }

  /** In a file of its own, which is removed again. */
  async files(chunks: number, limitMs: number): Promise<void> {
    const path = `/sdcard-fs-bench-${randomBytes(4).toString('hex')}.tmp`;
    // Each part has a mount of its own, so that no read comes from the cache.
    const mounted = <T>(work: (volume: Volume) => Promise<T>): Promise<T> =>
      this.#session.mounted(this.#connection.device, 'write', work);
    await closing(
      () => mounted((volume) => volume.rm(path, { force: true })),
      async () => {
        const written = await mounted((volume) => this.#write(volume, path, chunks, limitMs));
        await mounted((volume) => this.#readBack(volume, path, written));
        await mounted((volume) => this.#append(volume, path));
      },
    );
  }

  async #write(volume: Volume, path: string, chunks: number, limitMs: number): Promise<number> {
    const { bfree, bsize } = await volume.statfs();
    // Unless a size is given, half of what is free will do.
    const fitting = Math.max(Math.floor((bfree * bsize) / 2 / CHUNK_BYTES), 1);
    const count = Number.isFinite(limitMs) ? Math.min(chunks, fitting) : chunks;
    const file = await volume.open(path, 'wx');
    const write = (i: number): Promise<unknown> => file.write(this.#chunk(i));
    return this.#measure('write a file', count, CHUNK_BYTES, limitMs, write, () => file.close());
  }

  async #readBack(volume: Volume, path: string, chunks: number): Promise<void> {
    const file = await volume.open(path);
    const buffer = Buffer.alloc(CHUNK_BYTES);
    await this.#measure('read it back', chunks, CHUNK_BYTES, Number.POSITIVE_INFINITY, async (i) => {
      const { bytesRead } = await file.read(buffer, 0, CHUNK_BYTES);
      if (bytesRead === CHUNK_BYTES && buffer.equals(this.#chunk(i))) return;
      throw sdError(
        'EIO',
        'the file reads back differently',
        'the card is worn out or counterfeit: replace it',
      );
    });
  }

  async #append(volume: Volume, path: string): Promise<void> {
    const file = await volume.open(path, 'w');
    await this.#measure('append 64 bytes and sync', SMALL_CALLS, RECORD_BYTES, TEST_MS, async () => {
      await file.write(this.#pattern.subarray(0, RECORD_BYTES));
      await file.sync();
    });
  }

  /** No two chunks have a block in common. */
  #chunk(index: number): Buffer {
    for (let at = 0; at < CHUNK_BYTES; at += BLOCK_SIZE) this.#pattern.writeUInt32LE(index, at);
    return this.#pattern;
  }

  /** Returns how many calls it made. */
  async #measure(
    name: string,
    count: number,
    callBytes: number,
    limitMs: number,
    call: (index: number) => unknown,
    finish?: () => unknown,
  ): Promise<number> {
    const { signal, terminal } = this.#session;
    const start = this.#now();
    let calls = 0;
    let slowestCallMs = 0;
    for (let before = start; calls < count && before - start < limitMs; before = this.#now()) {
      signal.throwIfAborted();
      terminal.showProgress({
        label: name,
        done: calls * callBytes,
        total: count * callBytes,
        unit: 'bytes',
      });
      await call(calls++);
      slowestCallMs = Math.max(slowestCallMs, this.#now() - before);
    }
    await finish?.();
    const [bytes, ms] = [calls * callBytes, this.#now() - start];
    this.results.push({
      name,
      calls,
      bytes,
      ms,
      bytesPerSecond: Math.round((bytes * 1000) / ms),
      slowestCallMs,
    });
    return calls;
  }
}

function resultRow({ name, bytes, bytesPerSecond, ms, calls, slowestCallMs }: Result): string[] {
  const times = [ms / calls, slowestCallMs].map((each) => `${each.toFixed(1)} ms`);
  return [name, showBytes(bytes), `${showBytes(bytesPerSecond)}/s`, ...times];
}

export async function bench(session: Session, { size, readOnly, json }: BenchFlags): Promise<void> {
  const chunks = Math.ceil((size ?? DEFAULT_BYTES) / CHUNK_BYTES);
  const limitMs = size === undefined ? TEST_MS : Number.POSITIVE_INFINITY;
  const report = await session.withDevice(readOnly ? 'read' : 'write', async (connection) => {
    const bench = new Bench(session, connection);
    await bench.rawReads(chunks, limitMs);
    if (!readOnly) await bench.files(chunks, limitMs);
    const { hz = null, retries = null, workarounds = [] } = connection.card ?? {};
    return { simulated: session.target.kind === 'sim', hz, retries, workarounds, results: bench.results };
  });
  if (json) return session.terminal.printJson(report);
  const lines = table(
    [['', 'amount', 'rate', 'mean call', 'slowest'], ...report.results.map(resultRow)],
    [1, 2, 3, 4],
  );
  if (report.hz !== null)
    lines.push(`Clock up to ${showHz(report.hz)}; transfers retried: ${report.retries}.`);
  for (const name of report.workarounds) lines.push(`Work-around: ${WORKAROUNDS[name]}.`);
  if (report.simulated) lines.push("These are simulated figures, in the simulator's virtual time.");
  await session.terminal.print(lines);
}
