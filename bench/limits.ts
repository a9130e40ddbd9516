// How the driver holds up away from the nine workloads: large, full, long-running, and beside other work.
import assert from 'node:assert/strict';
import * as promises from 'sdcard-fs';
import { mount } from 'sdcard-fs/blocking';
import { mountSimulatedSync, type SimBus } from 'sdcard-fs/sim';
import { BLOCK_SIZE, type BlockDevice } from '../src/block/device.ts';
import type { Cost } from './cost.ts';
import { memoryInUse } from './memory.ts';
import { formatted, startCard } from './rig.ts';
import { content } from './workloads.ts';

const MIB = 1 << 20;
const GIB = 1 << 30;

function virtualMs(bus: SimBus, action: () => unknown): number {
  const start = bus.clock.now();
  action();
  return bus.clock.now() - start;
}

/** Virtual milliseconds to mount a clean card and ask for its free space. */
export function mountAndStatfs(bytes: number): number {
  const { card, measure } = startCard({ store: formatted(bytes) });
  const { seconds } = measure(() => {
    using volume = mount(card);
    assert.ok(volume.statfs().bfree > 0);
  });
  return 1000 * seconds;
}

/** A 16 MiB file on a 4 GiB card whose only free space is 1,024 scattered clusters. */
export function fragmentedSpeeds(): { write: Cost; read: Cost } {
  const store = formatted(4 * GIB);
  {
    using volume = mount(store);
    const { bsize, bfree } = volume.statfs();
    const stretch = Math.floor(bfree / 1024) - 1;
    // Two files grow in turn, and closing one frees its scattered clusters. Nothing need be written to either.
    const holes = volume.open('/holes', 'w');
    for (let hole = 1; hole <= 1024; hole++) {
      const zeros = Buffer.alloc(stretch * bsize);
      volume.appendFile(`/full-${hole >> 6}`, zeros);
      holes.preallocate(hole * bsize);
    }
    volume.writeFile('/rest', Buffer.alloc(volume.statfs().bfree * bsize));
  }
  const data = content(0, 16 * MIB);
  const { card, measure } = startCard({ store });
  const speed = (action: (volume: ReturnType<typeof mount>) => void): Cost =>
    measure(() => {
      using volume = mount(card);
      action(volume);
    });
  return {
    write: speed((volume) => volume.writeFile('/new', data)),
    read: speed((volume) => assert.ok(volume.readFile('/new').equals(data))),
  };
}

export interface LoggerLatency {
  worstMs: number;
  /** Blocks read or written that are not the file's data. */
  otherBlocks: number;
}

/** 8 MiB of 64-byte records into a preallocated file. */
export function loggerLatency(cacheBlocks?: number): LoggerLatency {
  using volume = mountSimulatedSync({ cacheBlocks });
  using file = volume.open('/log', 'w');
  const record = content(0, 64);
  file.preallocate(8 * MIB);
  const moved = (): number => volume.card.stats.blocksRead + volume.card.stats.blocksWritten;
  const before = moved();
  let worstMs = 0;
  for (let at = 0; at < 8 * MIB; at += record.length) {
    worstMs = Math.max(
      worstMs,
      virtualMs(volume.bus, () => file.write(record)),
    );
  }
  file.sync();
  // The sync stores the file's entry too.
  return { worstMs, otherBlocks: moved() - before - (8 * MIB) / BLOCK_SIZE - 1 };
}

/** How memory grows after a file's first 64 MiB: by the time that 1 GiB is written, and then read. */
export async function streamingMemory(): Promise<number[]> {
  // The store keeps no blocks of zeros, so it does not grow with the file.
  const store = formatted(4 * GIB);
  const chunk = Buffer.alloc(1 << 16);
  using volume = mount(store);
  using file = volume.open('/big', 'w+');
  const readings: number[] = [];
  for (let at = chunk.length; at <= GIB; at += chunk.length) {
    file.write(chunk);
    if (at === 64 * MIB || at === GIB) readings.push(await memoryInUse());
  }
  for (let at = 0; at < GIB; at += chunk.length) file.read(chunk, 0, chunk.length, at);
  const [early, written] = readings;
  return [written - early, (await memoryInUse()) - early];
}

/** Milliseconds of CPU for which the async facade holds the event loop, over a device that answers at once. */
export async function eventLoopHolds(): Promise<{ job: string; median: number; worst: number }[]> {
  const memory = Buffer.alloc(512 * MIB, 1);
  const device: BlockDevice = {
    blockCount: memory.length / BLOCK_SIZE,
    read: (block, into) => into.set(memory.subarray(block * BLOCK_SIZE, block * BLOCK_SIZE + into.length)),
    write: (block, data) => memory.set(data, block * BLOCK_SIZE),
  };
  const data = content(0, 128 * MIB);
  await promises.format(device, { type: 'fat32' });
  const volume = await promises.mount(device);
  const jobs: Record<string, () => Promise<unknown>> = {
    'writeFile of 128 MiB': () => volume.writeFile('/big', data),
    'readFile of 128 MiB': () => volume.readFile('/big'),
    async '300,000 writes of 100 bytes'() {
      await using file = await volume.open('/log', 'w');
      for (let i = 0; i < 300_000; i++) await file.write(data, 0, 100);
    },
    async 'creating 10,000 files'() {
      await volume.mkdir('/many');
      for (let i = 0; i < 10_000; i++) await volume.writeFile(`/many/sensor-reading-${i}.csv`, 'x');
    },
    'listing them': () => volume.readdir('/many', { withFileTypes: true }),
    check: () => volume.close().then(() => promises.check(device)),
  };
  const holds = [];
  for (const [job, run] of Object.entries(jobs)) {
    await memoryInUse();
    holds.push({ job, ...(await timeTurns(run)) });
  }
  return holds;
}

/** Unlike the time on a clock, this does not count what other programs take. */
function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

async function timeTurns(run: () => Promise<unknown>): Promise<{ median: number; worst: number }> {
  const gaps: number[] = [];
  let last = cpuMs();
  let running = true;
  const turn = (): void => {
    const now = cpuMs();
    gaps.push(now - last);
    last = now;
    if (running) setImmediate(turn);
  };
  setImmediate(turn);
  await run();
  running = false;
  turn();
  gaps.sort((a, b) => a - b);
  return { median: gaps[gaps.length >> 1], worst: gaps[gaps.length - 1] };
}
