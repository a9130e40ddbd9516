import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { type PluginItem, transformSync } from '@babel/core';
import { build, type Plugin } from 'esbuild';
import { type CompressOptions, minify } from 'terser';
import { inlineFunctions } from './inline.ts';
import { makeOnDemand } from './rare.ts';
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

/** The functions that carry each mark in their comments. */
export type Marks = Record<'inline' | 'noinline' | 'rare', Set<string>>;
const MARK = /@(inline|noinline|rare)\b.*?\*\/\s*(?:(?:export )?function (\w+))?/gs;

/** The driver as one script. */
export async function link(): Promise<{ code: string; marks: Marks }> {
  const marks: Marks = { inline: new Set(), noinline: new Set(), rare: new Set() };
  const read: Plugin = {
    name: 'read',
    setup(hooks) {
      hooks.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
        const source = await readFile(path, 'utf8');
        for (const [, mark, name] of source.matchAll(MARK)) {
          if (!name) throw new Error(`@${mark} must be in the comment of a function declaration`);
          marks[mark as keyof Marks].add(name);
        }
        // globals.ts only declares what the interpreter has.
        return { contents: source.replace(/^import \{.*\/globals\.ts';$/m, ''), loader: 'ts' };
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
  return { code: outputFiles[0].text.replace(/^export \{\s*(\w+)\s*\};$/m, 'exports.$1 = $1;'), marks };
}

function rewrite(code: string, plugin: PluginItem): string {
  return transformSync(code, { plugins: [plugin], configFile: false, babelrc: false })?.code as string;
}

/** Makes a linked script as small as it can be and still run alike. */
export async function compile(code: string, { inline, noinline, rare }: Marks): Promise<string> {
  const plugins = [
    inlineConstants,
    uniqueNames(),
    inlineFunctions(new Set([...noinline, ...rare]), inline),
    makeOnDemand(rare),
    plainDeclarations,
    aliasRepeats,
  ];
  const plain = plugins.reduce(rewrite, code);
  // Short names save variables too: one of up to four characters takes one, and a longer name two or more.
  const renamed = rewrite(plain, shortNames);
  const options = { compress: LOCAL_REWRITES, mangle: { reserved: ['of'] }, format: { ascii_only: true } };
  return (await minify(renamed, { ecma: 2015, ...options })).code as string;
}

/** The text of dist/espruino/sdcard-fs.js. */
export async function buildBundle(): Promise<string> {
  const { code, marks } = await link();
  return compile(code, marks);
}
