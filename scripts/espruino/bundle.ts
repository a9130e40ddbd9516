import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { type PluginItem, transformSync } from '@babel/core';
import { build, type Plugin } from 'esbuild';
import { type CompressOptions, minify } from 'terser';
import { inlineFunctions } from './inline.ts';
import { aliasRepeats, inlineConstants, plainDeclarations, shortNames, uniqueNames } from './shorten.ts';

export const SOURCE = new URL('../../src/espruino/', import.meta.url);

// Only rewrites that move no code: the others assume hoisting, and an order of evaluation, that Espruino lacks.
const LOCAL_REWRITES: CompressOptions = {
  defaults: false,
  arrows: true,
  booleans: true,
  comparisons: true,
  dead_code: true,
  evaluate: true,
  join_vars: true,
  side_effects: true,
  unused: true,
  toplevel: true,
  passes: 2,
};

/** The driver as one script, and the functions that it marks with `@noinline`. */
export async function link(): Promise<{ code: string; keep: Set<string> }> {
  const keep = new Set<string>();
  const read: Plugin = {
    name: 'read',
    setup(hooks) {
      hooks.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
        const source = await readFile(path, 'utf8');
        for (const [, name] of source.matchAll(/@noinline[^/]*\/\s*(?:export )?function (\w+)/g))
          keep.add(name);
        // globals.ts only declares what the interpreter has.
        return { contents: source.replace(/^import .*\/globals\.ts';$/m, ''), loader: 'ts' };
      });
    },
  };
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL('index.ts', SOURCE))],
    bundle: true,
    write: false,
    // Espruino gets the exports of the `cjs` and `iife` formats wrong.
    format: 'esm',
    plugins: [read],
    logLevel: 'silent',
  });
  return { code: outputFiles[0].text.replace(/^export \{\s*(\w+)\s*\};$/m, 'exports.$1 = $1;'), keep };
}

function rewrite(code: string, plugin: PluginItem): string {
  return transformSync(code, { plugins: [plugin], configFile: false, babelrc: false })?.code as string;
}

/** Makes a linked script as small as it can be and still run alike. */
export async function compile(code: string, keep = new Set<string>()): Promise<string> {
  const plugins = [inlineConstants, uniqueNames(), inlineFunctions(keep), plainDeclarations, aliasRepeats];
  const plain = plugins.reduce(rewrite, code);
  // Short names save variables too: one of up to four characters takes one, and a longer name two or more.
  const renamed = rewrite(plain, shortNames);
  const options = { compress: LOCAL_REWRITES, mangle: { reserved: ['of'] }, format: { ascii_only: true } };
  return (await minify(renamed, { ecma: 2015, ...options })).code as string;
}

/** The text of dist/espruino/sdcard-fs.js. */
export async function buildBundle(): Promise<string> {
  const { code, keep } = await link();
  return compile(code, keep);
}
