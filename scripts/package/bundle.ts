// The package's JavaScript, in a few shared chunks: Node takes longer to find a small file than to run it.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix, relative, sep } from 'node:path';
import { type BuildOptions, build, type Metafile, type Plugin } from 'esbuild';
import { commandStems, entryPoints, manifest, ROOT } from './manifest.ts';

/** The text of each file, by its path within `dist`. */
type Files = Map<string, string>;

const LINUX = join(ROOT, 'src/ports/linux/index.ts');
const MOUNT = join(ROOT, 'src/facade/mount/mount.ts');
const CHECK = join(ROOT, 'src/maintenance/check/index.ts');

function editSources(edit: (text: string, path: string) => string): Plugin {
  return {
    name: 'edit sources',
    setup(builder) {
      builder.onLoad({ filter: /\.ts$/ }, ({ path }) => ({
        loader: 'ts',
        contents: edit(readFileSync(path, 'utf8'), path),
      }));
    },
  };
}

/** esbuild renames classes whose names collide. Its own cure, `keepNames`, would slow every closure down. */
function keepClassNames(text: string): string {
  return text.replace(/^export class (\w+)[\s\S]*?\{$/gm, "$& static name = '$1';");
}

/**
 * The check is a quarter of the code, and a mount needs it only to repair. So there it is loaded by its first call.
 * `import` makes esbuild split it off, and `toCommonJs` turns that into a `require`.
 */
function deferCheck(text: string): string {
  const deferred = `const checkDevice = (...args) => __now(import(${JSON.stringify(CHECK)})).checkDevice(...args);`;
  return text.replace(/^import .*\bcheckDevice\b.*$/m, deferred);
}

async function bundle(options: BuildOptions): Promise<{ files: Files; metafile: Metafile }> {
  const { outputFiles = [], metafile } = await build({
    absWorkingDir: ROOT,
    outdir: ROOT,
    chunkNames: 'chunks/[hash]',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20.0',
    // Paths appear in comments, and must not depend on where node_modules really is.
    preserveSymlinks: true,
    plugins: [editSources(keepClassNames)],
    metafile: true,
    write: false,
    ...options,
  });
  const files = outputFiles.map(
    ({ path, text }) => [relative(ROOT, path).replaceAll(sep, '/'), text] as const,
  );
  return { files: new Map(files), metafile: metafile as Metafile };
}

/** Jest cannot run them, and a bundler would follow them into an addon. */
function withoutDynamicImports(code: string, specifier = /[^"]+/.source): string {
  return code.replace(
    new RegExp(`\\bimport\\(("(?:${specifier})")\\)`, 'g'),
    'Promise.resolve().then(() => require($1))',
  );
}

/**
 * esbuild splits only ES modules. Its own conversion puts each shared name behind a getter, which is slow to set
 * up and to use. Chunks have no cycles and export no variable that changes, so plain values will do.
 */
function toCommonJs(path: string, module: string): string {
  const code = withoutDynamicImports(module.replace(/__now\(import\((".*?")\)\)/g, 'require($1)'))
    .replace(
      /^import (\{[^}]*\}) from (".*");$/gm,
      (_, names, from) => `const ${names.replaceAll(' as ', ': ')} = require(${from});`,
    )
    .replace(/^import (?:\* as )?(\w+) from (".*");$/gm, 'const $1 = require($2);')
    .replace(/^import (".*");$/gm, 'require($1);')
    .replace(
      /^export (\{[^}]*\});$/m,
      (_, names) => `module.exports = ${names.replace(/([\w$]+) as ([\w$]+)/g, '$2: $1')};`,
    );
  const left = /^(import|export) .*/m.exec(code);
  if (left) throw new Error(`${path} has a statement that was not converted: ${left[0]}`);
  return code.replace(/^(#!.*\n)?/, '$&"use strict";\n');
}

/** What Node loads. */
export async function commonJsFiles(): Promise<Files> {
  const stems = [...entryPoints.map(({ stem }) => stem), ...commandStems];
  const roots = [CHECK, ...stems.map((stem) => join(ROOT, `${stem}.ts`))];
  const edit = (text: string, path: string): string => {
    // A chunk holds what the same roots lead to. If all lead to the Linux port, a Pi loads its driver from one file.
    const shared = roots.includes(path) && path !== LINUX ? `\nimport ${JSON.stringify(LINUX)};` : '';
    return keepClassNames(path === MOUNT ? deferCheck(text) : text) + shared;
  };
  const { files, metafile } = await bundle({
    entryPoints: stems.map((stem) => ({ in: `${stem}.ts`, out: stem })),
    packages: 'external',
    plugins: [editSources(edit)],
  });
  for (const [path, text] of files) files.set(path, toCommonJs(path, text));
  for (const { stem } of entryPoints) {
    const names = metafile.outputs[`${stem}.js`].exports;
    const lead = names.length > 0 ? `export { ${names.join(', ')} } from` : 'import';
    files.set(`${stem}.mjs`, `${lead} './${posix.basename(stem)}.js';\n`);
    files.set(
      `${stem}.js`,
      `${files.get(`${stem}.js`)}Object.defineProperty(module.exports, '__esModule', { value: true });\n`,
    );
  }
  return files;
}

/** It serves Node's own modules, and the addons, which no bundler can carry along. */
const REQUIRE = `import { createRequire as __createRequire } from 'node:module';
const require = (id) => __createRequire(import.meta.url ?? __filename)(id);`;

function licencesOf({ inputs }: Metafile): string {
  const packages = Object.keys(inputs).flatMap(
    (path) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  );
  const notices = [...new Set(packages)].sort().map((directory) => {
    const file = readdirSync(join(ROOT, directory)).find((name) => /^licen[cs]e/i.test(name));
    if (!file) throw new Error(`${directory} is bundled, and has no licence file`);
    return `${directory.replace(/.*node_modules\//, '')}\n\n${readFileSync(join(ROOT, directory, file), 'utf8')}`;
  });
  return notices.join('\n\n');
}

/**
 * What a user's bundler takes, by the condition "module". CommonJS cannot `require` Node's own modules from
 * inside an ES bundle, so this is ES modules, and holds the dependencies too, which are CommonJS.
 */
export async function bundlerFiles(): Promise<Files> {
  const addons = Object.keys(manifest.optionalDependencies);
  const { files, metafile } = await bundle({
    entryPoints: entryPoints.map(({ stem }) => ({ in: `${stem}.ts`, out: stem })),
    outdir: join(ROOT, 'esm'),
    outExtension: { '.js': '.mjs' },
    external: addons,
    banner: { js: REQUIRE },
    charset: 'utf8',
  });
  for (const [path, text] of files) files.set(path, withoutDynamicImports(text, addons.join('|')));
  return files.set('esm/LICENSES.txt', licencesOf(metafile));
}
