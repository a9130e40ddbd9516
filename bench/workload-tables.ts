// The tables of the nine workloads, in virtual time.
import { writeFileSync } from 'node:fs';
import { type ChartRow, chart } from './chart.ts';
import { BLOCKING, type Contestant, fatFs, POLLING, withCache, withCallCost } from './contestants.ts';
import { loggerLatency } from './limits.ts';
import { prepared } from './prepared.ts';
import { type Result, simulate } from './simulated.ts';
import { figure, memorySize, table, timeAndWrites } from './table.ts';
import { type Workload, workloads } from './workloads.ts';

/** Bytes a second that the reference profile allows at most, given its costs for calls and its busy times. */
const CEILING = { read: 2.98e6, write: 2.17e6 };
const LINE_BYTES_PER_SECOND = 25e6 / 8;
/** As much cache as FatFs has memory. */
const EQUAL_MEMORY = withCache(16);

async function race(workload: Workload, contestants: Contestant[], weigh = false): Promise<Result[]> {
  const image = prepared(workload);
  const results: Result[] = [];
  for (const contestant of contestants) results.push(await simulate(image, workload, contestant, weigh));
  return results;
}

async function timesOf(contestants: Contestant[]): Promise<string> {
  const rows: string[][] = [];
  for (const workload of workloads({ quickly: true }))
    rows.push([workload.title, ...(await race(workload, contestants)).map(timeAndWrites)]);
  return table(['Workload', ...contestants.map(({ name }) => name)], rows);
}

export async function speed(drawsChart: boolean): Promise<string> {
  const contestants = [BLOCKING, EQUAL_MEMORY, await fatFs()];
  const times: string[][] = [];
  const details: string[][] = [];
  const bars: ChartRow[] = [];
  for (const workload of workloads()) {
    const { title, moves } = workload;
    const results = await race(workload, contestants, true);
    const [ours, , peer] = results;
    const shareOf = (rate: number): string =>
      figure(moves ? (100 * moves.bytes) / rate / ours.seconds : Number.NaN, 0, '%');
    times.push([title, ...results.map(timeAndWrites)]);
    details.push([
      title,
      shareOf(LINE_BYTES_PER_SECOND),
      shareOf(CEILING[moves?.way ?? 'read']),
      figure(ours.reads),
      figure(peer.reads),
      memorySize(ours.memoryBytes),
    ]);
    if (!workload.needsFastSeek) bars.push({ title, seconds: results.map(({ seconds }) => seconds) });
  }
  const names = contestants.map(({ name }) => name);
  if (drawsChart) writeFileSync(new URL('../docs/images/speed.svg', import.meta.url), chart(names, bars));
  return [
    table(['Workload', ...names], times),
    table(['Workload', 'Of the line', 'Of the ceiling', 'Reads', "FatFs's reads", 'Memory'], details),
  ].join('\n\n');
}

export async function paged(): Promise<string> {
  const contestants = [BLOCKING, EQUAL_MEMORY, await fatFs()];
  return await timesOf(contestants.map((contestant) => ({ ...contestant, profile: 'paged' })));
}

export function buses(): Promise<string> {
  return timesOf([POLLING, withCallCost(10), withCallCost(200)]);
}

/** What a smaller cache gains in latency, and loses in speed. */
export async function cache(): Promise<string> {
  const sizes = [8192, 256, 64, 16, 1];
  const [, , smallWrites, , , create, list] = workloads({ quickly: true });
  const rows = sizes.map((blocks) => [`${blocks}`, figure(loggerLatency(blocks).worstMs, 1, ' ms')]);
  const measured = [smallWrites, create, list];
  for (const workload of measured) {
    for (const [row, result] of (await race(workload, sizes.map(withCache))).entries())
      rows[row].push(timeAndWrites(result));
  }
  return table(['`cacheBlocks`', 'Slowest write', ...measured.map(({ title }) => title)], rows);
}

export async function scale(): Promise<string> {
  const larger = workloads({ scale: 10, quickly: true });
  const rows: string[][] = [];
  for (const [index, workload] of workloads({ quickly: true }).entries()) {
    const [once] = await race(workload, [BLOCKING]);
    const [tenfold] = await race(larger[index], [BLOCKING], true);
    const growth = figure(tenfold.seconds / once.seconds, 1, '×');
    rows.push([workload.title, timeAndWrites(tenfold), growth, memorySize(tenfold.memoryBytes)]);
  }
  return table(['Ten times this workload', 'Time', 'Growth', 'Memory'], rows);
}
