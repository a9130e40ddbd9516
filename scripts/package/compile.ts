// The package is one CommonJS copy, which `import` reaches through thin wrappers. With two copies, a
// program that mixed `import` and `require` would have two registries of mounted devices.

import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import ts from 'typescript';
import { bundlerFiles, commonJsFiles } from './bundle.ts';
import { entryPoints, ROOT } from './manifest.ts';

/** Since TypeScript 6, a project sees Node's types only if something asks for them. */
const NEEDS_NODE_TYPES = '/// <reference types="node" />\n';

function write(path: string, text: string): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

function markAsCommonJs(outDir: string): void {
  write(join(outDir, 'package.json'), '{ "type": "commonjs" }\n');
}

function fail(diagnostics: readonly ts.Diagnostic[]): never {
  const host = { getCanonicalFileName: String, getCurrentDirectory: () => ROOT, getNewLine: () => '\n' };
  throw new Error(ts.formatDiagnostics(diagnostics, host));
}

/** The text of each declaration file, by its path. */
function emit(outDir: string): Map<string, string> {
  const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: (each: ts.Diagnostic) => fail([each]) };
  const config = ts.getParsedCommandLineOfConfigFile(join(ROOT, 'tsconfig.build.json'), { outDir }, host);
  if (!config || config.errors.length > 0) fail(config?.errors ?? []);
  const sources = entryPoints.map(({ stem }) => join(ROOT, `${stem}.ts`));
  const program = ts.createProgram(sources, config.options);
  const files = new Map<string, string>();
  const { diagnostics } = program.emit(undefined, (path, text) => files.set(resolve(path), text));
  const errors = [...program.getOptionsDiagnostics(), ...program.getSyntacticDiagnostics(), ...diagnostics];
  if (errors.length > 0) fail(errors);
  return files;
}

/** Writes only the declaration files that the entry points lead to. */
export function writeDeclarations(outDir: string): void {
  markAsCommonJs(outDir);
  const files = emit(outDir);
  const entries = entryPoints.map(({ stem }) => join(outDir, `${stem}.d.ts`));
  const reached = new Set(entries);
  for (const path of reached) {
    const emitted = files.get(path);
    if (emitted === undefined) throw new Error(`${path} is needed, and was not emitted`);
    const text = emitted.replace(/((?:from |import\(?\s?)['"])(\.[^'"]*)\.ts(?=['"])/g, (_, lead, stem) => {
      reached.add(resolve(dirname(path), `${stem}.d.ts`));
      return `${lead}${stem}.js`;
    });
    write(path, entries.includes(path) ? NEEDS_NODE_TYPES + text : text);
  }
  for (const { stem } of entryPoints)
    write(join(outDir, `${stem}.d.mts`), `export * from './${basename(stem)}.js';\n`);
}

export async function writeCode(outDir: string): Promise<void> {
  markAsCommonJs(outDir);
  for (const [path, text] of [...(await commonJsFiles()), ...(await bundlerFiles())])
    write(join(outDir, path), text);
}
