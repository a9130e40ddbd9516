import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { build, type Plugin, transform } from 'esbuild';
import { type CompressOptions, minify } from 'terser';
import { FIXED_NAMES } from './names.ts';

export const SOURCE = new URL('../../src/espruino/', import.meta.url);

/** platform.ts only declares the interpreter's globals, so importing from it is dropped. */
const interpreterGlobals: Plugin = {
  name: 'interpreter-globals',
  setup(hooks) {
    hooks.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      const source = await readFile(path, 'utf8');
      return { contents: source.replace(/^import .*\/platform\.ts';$/m, ''), loader: 'ts' };
    });
  },
};

// Constants are written into the code, since each would take variables. No other code may move: terser assumes
// hoisting, and an order of evaluation, that Espruino lacks, and a nested expression takes more stack.
const REWRITES: CompressOptions = {
  defaults: false,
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

/** Replaces each top-level constant that is a literal, and is named in capitals, by its value. */
async function inlineConstants(code: string): Promise<string> {
  const define: Record<string, string> = {};
  const rest = code.replace(/^var ([A-Z][A-Z\d_]+) = (-?[\d.e]+|"[^"\\]*");$/gm, (_, name, value) => {
    define[name] = value;
    return '';
  });
  return (await transform(rest, { define })).code;
}

/** The text of dist/espruino/sdcard-fs.js. */
export async function buildBundle(): Promise<string> {
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL('index.ts', SOURCE))],
    bundle: true,
    write: false,
    // Espruino gets the exports of the `cjs` and `iife` formats wrong.
    format: 'esm',
    plugins: [interpreterGlobals],
    logLevel: 'silent',
  });
  const linked = outputFiles[0].text.replace(/^export \{\s*(\w+)\s*\};$/m, 'exports.$1 = $1;');
  // Short names save variables too: one of up to four characters takes one, and a longer name two or more.
  const { code } = await minify(await inlineConstants(linked), {
    ecma: 2015,
    compress: REWRITES,
    mangle: { toplevel: true, reserved: ['of'], properties: { builtins: true, reserved: [...FIXED_NAMES] } },
    format: { ascii_only: true },
  });
  return code as string;
}
