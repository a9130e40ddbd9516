// What loading the built package costs, beside a Node that runs an empty file.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { writeCode } from '../scripts/package/compile.ts';
import { ROOT } from '../scripts/package/manifest.ts';
import { figure, table } from './table.ts';

const RUNS = 41;
/** It writes last, and without `console`, whose streams take milliseconds to load. */
const REPORT = `process.on('exit', () => {
  const { user, system } = process.cpuUsage();
  process._rawDebug(user + system);
});`;

const FORMS = [
  { extension: 'mjs', load: "import 'sdcard-fs/linux';" },
  { extension: 'cjs', load: "require('sdcard-fs/linux');" },
];

/** User and system time of the whole process. The environment is empty, since some variables slow every start. */
function cpuMs(script: string): number {
  return Number(spawnSync(process.execPath, [script], { env: {}, encoding: 'utf8' }).stderr) / 1000;
}

function median(values: number[]): number {
  return values.sort((a, b) => a - b)[values.length >> 1];
}

export async function importCpu(): Promise<string> {
  const project = mkdtempSync(join(tmpdir(), 'sdcard-fs-bench-'));
  try {
    const installed = join(project, 'node_modules/sdcard-fs');
    cpSync(join(ROOT, 'package.json'), join(installed, 'package.json'));
    await writeCode(join(installed, 'dist'));
    const rows = FORMS.map(({ extension, load }) => {
      const scripts = ['', load].map((code, index) => {
        const path = join(project, `${index}.${extension}`);
        writeFileSync(path, `${code}\n${REPORT}`);
        return path;
      });
      const runs = Array.from({ length: RUNS }, () => scripts.map(cpuMs));
      const [bare, loaded] = scripts.map((_, index) => median(runs.map((run) => run[index])));
      return [`\`${load}\``, figure(bare, 1, ' ms'), figure(loaded, 1, ' ms'), figure(loaded / bare, 2, '×')];
    });
    return table(['CPU to start', 'Empty script', 'With it', 'Ratio'], rows);
  } finally {
    rmSync(project, { recursive: true });
  }
}
