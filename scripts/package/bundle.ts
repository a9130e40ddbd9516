// The package's JavaScript, in a few shared chunks: Node takes longer to find a small file than to run it.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix, relative, sep } from 'node:path';
import { type BuildOptions, build, type Metafile, type Plugin } from 'esbuild';
import { commandStems, entryPoints, manifest, ROOT } from './manifest.ts';

/** The text of each file, by its path within `dist`. */
type Files = Map<string, string>;

/** esbuild renames classes whose names collide. Its own cure, `keepNames`, would slow every closure down. */
const keepClassNames: Plugin = {
  name: 'keep class names',
  setup(builder) {
    builder.onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      loader: 'ts',
      contents: readFileSync(path, 'utf8').replace(
        /^export class (\w+)[\s\S]*?\{$/gm,
        "$& static name = '$1';",
      ),
    }));
  },
};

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
    plugins: [keepClassNames],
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
  const code = withoutDynamicImports(module)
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

/** What Node loads. An entry point is a list of names and no more, since `import` scans it, slowly, for them. */
export async function commonJsFiles(): Promise<Files> {
  const bodyOf = (stem: string): string => `chunks/${stem.replaceAll('/', '-')}`;
  const { files, metafile } = await bundle({
    entryPoints: [
      ...entryPoints.map(({ stem }) => ({ in: `${stem}.ts`, out: bodyOf(stem) })),
      ...commandStems.map((stem) => ({ in: `${stem}.ts`, out: stem })),
    ],
    packages: 'external',
  });
  for (const [path, text] of files) files.set(path, toCommonJs(path, text));
  for (const { stem } of entryPoints) {
    const names = metafile.outputs[`${bodyOf(stem)}.js`].exports;
    const lines = [
      `const body = require('${posix.relative(posix.dirname(stem), bodyOf(stem))}.js');`,
      "Object.defineProperty(exports, '__esModule', { value: true });",
      ...names.map((name) => `exports.${name} = body.${name};`),
    ];
    files.set(`${stem}.js`, `${lines.join('\n')}\n`);
    files.set(
      `${stem}.mjs`,
      `${names.length > 0 ? `export { ${names.join(', ')} } from` : 'import'} './${posix.basename(stem)}.js';\n`,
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
