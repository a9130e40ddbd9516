// npm run bench                  the nine workloads against FatFs, in virtual time
// npm run bench -- all           every table of docs/benchmarks.md; or name some of the sections below
// npm run bench -- speed chart   also redraws the chart
import { cpu, eventLoop, memory } from './host-tables.ts';
import { importCpu } from './import-cpu.ts';
import { chores, directories, limits } from './job-tables.ts';
import { buses, cache, paged, scale, speed } from './workload-tables.ts';

const wanted = process.argv.length > 2 ? process.argv.slice(2) : ['speed'];
const sections = Object.entries({
  speed: () => speed(wanted.includes('chart')),
  paged,
  cache,
  buses,
  chores,
  directories,
  limits,
  scale,
  memory,
  cpu,
  import: importCpu,
  'event-loop': eventLoop,
});
const names = ['all', 'chart', ...sections.map(([name]) => name)];
const unknown = wanted.find((name) => !names.includes(name));
if (unknown) throw new Error(`"${unknown}" is none of ${names.join(', ')}`);

process.on('SIGINT', () => process.exit(130));
for (const [name, section] of sections) {
  if (wanted.includes(name) || wanted.includes('all')) console.log(`${await section()}\n`);
}
