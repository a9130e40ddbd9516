// npm run bench                  the main table, in virtual time
// npm run bench -- all           every table of docs/benchmarks.md; or name some: speed scale cpu limits import
// npm run bench -- speed chart   also redraws the chart
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as promises from 'sdcard-fs';
import * as blocking from 'sdcard-fs/blocking';
import { measureCardCpu } from './card-cpu.ts';
import { type ChartRow, chart } from './chart.ts';
import { checkNearlyFull } from './check.ts';
import { ASYNC, BLOCKING, fatFs, POLLING, withCallCost } from './contestants.ts';
import { loadFatFs } from './fatfs.ts';
import { measureCpu } from './host-cpu.ts';
import { Image } from './image.ts';
import { importCpu } from './import-cpu.ts';
import {
  eventLoopHolds,
  fragmentedSpeeds,
  loggerLatency,
  mountAndStatfs,
  streamingMemory,
} from './limits.ts';
import { simulate } from './simulated.ts';
import { figure, table } from './table.ts';
import { type Workload, workloads } from './workloads.ts';

/** Bytes a second that the reference profile allows at most. */
const CEILING = { read: 2.98e6, write: 2.17e6 };

const wanted = process.argv.length > 2 ? process.argv.slice(2) : ['speed'];
const directory = mkdtempSync(join(tmpdir(), 'sdcard-fs-bench-'));
process.on('exit', () => rmSync(directory, { recursive: true }));
process.on('SIGINT', () => process.exit(130));

function prepared(workload: Workload): Image {
  if (process.stderr.isTTY) process.stderr.write(`${workload.title}\x1b[K\r`);
  const image = new Image(join(directory, 'card.img'));
  image.format();
  workload.prepare(image);
  return image;
}

async function speed(): Promise<string> {
  const peer = await fatFs();
  const contestants = [BLOCKING, ASYNC, peer, POLLING, withCallCost(10), withCallCost(200)];
  const rows: string[][] = [];
  const bars: ChartRow[] = [];
  for (const workload of workloads()) {
    const { title, target, moves } = workload;
    const image = prepared(workload);
    const least = moves ? moves.bytes / CEILING[moves.way] : Number.NaN;
    const bar = { title, ours: 0, fatFs: 0 };
    for (const contestant of contestants) {
      const { seconds, transfers, commands, memoryBytes } = await simulate(image, workload, contestant, true);
      if (contestant === BLOCKING) bar.ours = seconds;
      if (contestant === peer) bar.fatFs = seconds;
      rows.push([
        contestant === BLOCKING ? title : contestant === ASYNC ? `target ${target} s` : '',
        contestant.name,
        figure(seconds, 2, ' s'),
        contestant.transferUs ? '' : figure((100 * least) / seconds, 0, '%'),
        figure(transfers),
        figure(commands),
        memoryBytes < 1e4 ? figure(memoryBytes / 1024, 0, ' KiB') : figure(memoryBytes / 2 ** 20, 1, ' MiB'),
      ]);
    }
    bars.push(bar);
  }
  if (wanted.includes('chart'))
    writeFileSync(new URL('../docs/images/speed.svg', import.meta.url), chart(bars));
  const head = [
    'Workload',
    'Driver',
    'Simulated time',
    'Of ceiling',
    'Transfers',
    'Block commands',
    'Memory',
  ];
  return table(head, rows, 2);
}

async function scale(): Promise<string> {
  const larger = workloads({ scale: 10, quickly: true });
  const rows: string[][] = [];
  for (const [index, workload] of workloads({ quickly: true }).entries()) {
    const once = await simulate(prepared(workload), workload, BLOCKING);
    const tenfold = await simulate(prepared(larger[index]), larger[index], BLOCKING, true);
    const growth = figure(tenfold.seconds / once.seconds, 1, '×');
    rows.push([
      workload.title,
      figure(tenfold.seconds, 2, ' s'),
      growth,
      figure(tenfold.memoryBytes / 2 ** 20, 1, ' MiB'),
    ]);
  }
  return table(['Ten times this workload', 'Simulated time', 'Growth', 'Memory'], rows);
}

async function cpu(): Promise<string> {
  const mounters = [blocking.mount, promises.mount, await loadFatFs()];
  const rows: string[][] = [];
  for (const workload of workloads()) {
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

async function limits(): Promise<string> {
  const fragmented = fragmentedSpeeds();
  const rows = [
    ['Mount and statfs, 32 GB of FAT32', figure(mountAndStatfs(32e9), 1, ' ms')],
    ['Mount and statfs, 64 GB of exFAT', figure(mountAndStatfs(64e9), 1, ' ms')],
    ['Check a 90% full card, 32 GB of FAT32', figure(checkNearlyFull(32e9).seconds, 2, ' s')],
    ['Check a 90% full card, 256 GB of exFAT', figure(checkNearlyFull(256e9).seconds, 2, ' s')],
    ['Write 16 MiB to a full, fragmented card', figure(fragmented.write, 2, ' MB/s')],
    ['Read it back', figure(fragmented.read, 2, ' MB/s')],
    ...[undefined, 256, 1].map((cacheBlocks) => {
      const { worstMs, otherBlocks } = loggerLatency(cacheBlocks);
      const cache = cacheBlocks ? `cacheBlocks ${cacheBlocks}` : 'default cache';
      return [
        `Preallocated logger's worst write, ${cache}`,
        `${figure(worstMs, 1)} ms, ${otherBlocks} FAT blocks`,
      ];
    }),
  ];
  const memory = (await streamingMemory()).map((bytes) => figure(bytes / 2 ** 20, 1, ' MiB'));
  const holds = (await eventLoopHolds()).map(({ job, median, worst }) => [
    job,
    figure(median, 1, ' ms'),
    figure(worst, 1, ' ms'),
  ]);
  return [
    table(['Simulated', 'Result'], rows),
    table(['Memory, streaming a file', '1 GiB written', 'And read'], [['Growth after 64 MiB', ...memory]]),
    table(['Event loop held, in real time', 'Median', 'Worst'], holds),
  ].join('\n\n');
}

const sections = Object.entries({ speed, scale, cpu, limits, import: importCpu });
const names = ['all', 'chart', ...sections.map(([name]) => name)];
const unknown = wanted.find((name) => !names.includes(name));
if (unknown) throw new Error(`"${unknown}" is none of ${names.join(', ')}`);
for (const [name, section] of sections) {
  if (wanted.includes(name) || wanted.includes('all')) console.log(`${await section()}\n`);
}
