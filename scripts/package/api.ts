// Rewrites the report of the public API in api/. With --check, fails if that would change it.
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Report, reportApi } from './api-report.ts';
import { writeDeclarations } from './compile.ts';
import { ROOT } from './manifest.ts';

/** Every type of the core has a method that returns one of these, and no public type does. */
const CORE_TYPE = /\b(Operation|Generator)</;

function currentReports(): Report[] {
  // Inside the project, for its node_modules to be found.
  mkdirSync(join(ROOT, 'dist'), { recursive: true });
  const outDir = mkdtempSync(join(ROOT, 'dist', 'api-'));
  try {
    writeDeclarations(outDir);
    return reportApi(outDir);
  } finally {
    rmSync(outDir, { recursive: true, force: true });
  }
}

function complain(message: string): void {
  console.error(message);
  process.exitCode = 1;
}

for (const { fileName, text } of currentReports()) {
  const path = join(ROOT, 'api', fileName);
  if (!process.argv.includes('--check')) writeFileSync(path, text);
  if (!existsSync(path) || readFileSync(path, 'utf8') !== text) {
    complain(`api/${fileName} is out of date: run "npm run api", and review the change`);
  }
  if (CORE_TYPE.test(text)) {
    complain(`api/${fileName} shows a type of the core: mark the member that leads to it with @internal`);
  }
}
