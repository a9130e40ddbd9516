// The tables of what the host pays, in real CPU time and memory.
import * as promises from 'sdcard-fs';
import * as blocking from 'sdcard-fs/blocking';
import { measureCardCpu } from './card-cpu.ts';
import { loadFatFs } from './fatfs.ts';
import { measureCpu } from './host-cpu.ts';
import { eventLoopHolds, streamingMemory } from './limits.ts';
import { prepared } from './prepared.ts';
import { figure, table } from './table.ts';
import { workloads } from './workloads.ts';

export async function cpu(): Promise<string> {
  const mounters = [blocking.mount, promises.mount, await loadFatFs()];
  const rows: string[][] = [];
  for (const workload of workloads({ quickly: true })) {
    const times = await measureCpu(workload, prepared(workload), mounters);
    rows.push([workload.title, ...times.map((ms) => figure(ms, 1, ' ms'))]);
  }
  const card = [...(await measureCardCpu()), ...(await measureCardCpu(1))].map((result) => [
    `${result.facade} ${result.method}, ${result.blocks} to a request`,
    figure(result.microseconds, 1, ' µs'),
    figure(result.heapBytes, 0, ' B'),
  ]);
  return [
    table(['Host CPU', 'Blocking', 'Async', 'FatFs'], rows),
    table(['Card layer, for each block', 'CPU', 'Heap allocated'], card),
  ].join('\n\n');
}

export async function memory(): Promise<string> {
  const growth = (await streamingMemory()).map((bytes) => figure(bytes / 2 ** 20, 1, ' MiB'));
  return table(
    ['Memory, streaming a file', '1 GiB written', 'And read'],
    [['Growth after 64 MiB', ...growth]],
  );
}

export async function eventLoop(): Promise<string> {
  const rows = (await eventLoopHolds()).map(({ job, median, worst }) => [
    job,
    figure(median, 1, ' ms'),
    figure(worst, 1, ' ms'),
  ]);
  return table(['CPU between turns of the event loop', 'Median', 'Worst'], rows);
}
