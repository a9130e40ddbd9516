// Every ts or js sample in the manual is compiled, and run unless it needs hardware. Every link resolves,
// in the installed package too.
import { execFile } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { parse } from 'acorn';
import { build } from 'esbuild';
import ts from 'typescript';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const FENCE = /^(?<hardware> *<!-- needs hardware -->\n)? *```(?<language>\w*).*\n(?<code>[\s\S]*?)^ *```$/gm;

const read = (path) => readFileSync(resolve(ROOT, path), 'utf8').replaceAll('\r\n', '\n');
const markdownIn = (directory) =>
  readdirSync(join(ROOT, directory))
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(directory, name));
const pages = [...markdownIn('.'), ...markdownIn('docs')];

function samplesIn(page) {
  const text = read(page);
  const fences = [...text.matchAll(FENCE)].filter(({ groups }) =>
    /^(ts|js|typescript|javascript)$/.test(groups.language),
  );
  return fences.map(({ index, groups: { hardware, language, code } }) => {
    const line = text.slice(0, index).split('\n').length + (hardware ? 1 : 0);
    const isScript = language.startsWith('j');
    const isModule = /^ *import /m.test(code) || !code.includes('require(');
    const id = `${page.replace(/\W/g, '-')}-${line}`;
    return {
      title: `${page}:${line}`,
      id,
      // Where it would be as a file. It is never written there.
      path: join(ROOT, `${id}.${isModule ? 'm' : 'c'}${isScript ? 'js' : 'ts'}`),
      code,
      needsHardware: Boolean(hardware),
      isEspruino:
        isScript &&
        (page.endsWith('espruino.md') || /\b(SPI\d|E\.\w+)\b/.test(code)) &&
        !/^ *import /m.test(code),
    };
  });
}

const samples = pages.flatMap(samplesIn);
const forNode = samples.filter(({ isEspruino }) => !isEspruino);
const runnable = forNode.filter(({ needsHardware }) => !needsHardware);
const sampleAt = (path) => forNode.find((sample) => sample.path === resolve(path));

it('finds samples to run', () => {
  expect(runnable.length).toBeGreaterThan(0);
});

it.for(samples.filter(({ isEspruino }) => isEspruino))('parses the Espruino sample $title', ({ code }) => {
  expect(() => parse(code, { ecmaVersion: 2020 })).not.toThrow();
});

describe('a sample', () => {
  let program;

  beforeAll(() => {
    const { config } = ts.readConfigFile(join(ROOT, 'tsconfig.json'), ts.sys.readFile);
    const { options: base } = ts.parseJsonConfigFileContent(config, ts.sys, ROOT);
    const options = { ...base, strict: true, allowJs: true, checkJs: true, erasableSyntaxOnly: false };
    const host = ts.createCompilerHost(options);
    host.readFile = (path) => sampleAt(path)?.code ?? ts.sys.readFile(path);
    const paths = forNode.map(({ path }) => path);
    program = ts.createProgram(paths, options, host);
  });

  it.for(forNode)('compiles: $title', ({ path, code }, test) => {
    const [, addon] = /from '(spi-device|onoff)'/.exec(code) ?? [];
    const isMissing = addon && !existsSync(join(ROOT, 'node_modules', addon));
    test.skip(Boolean(isMissing) && process.env.CI !== 'true', `needs ${addon}, which needs a compiler`);
    const file = program.getSourceFile(path);
    const diagnostics = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
    expect(ts.formatDiagnostics(diagnostics, ts.createCompilerHost({}))).toBe('');
  });
});

/** What a user's project has: the logger example, and the package's Espruino module. */
async function installForBoard(directory) {
  const { buildBundle } = await import('../scripts/espruino/bundle.ts');
  cpSync(join(ROOT, 'examples/espruino/logger.js'), join(directory, 'logger.js'));
  mkdirSync(join(directory, 'node_modules/sdcard-fs'), { recursive: true });
  writeFileSync(join(directory, 'node_modules/sdcard-fs/espruino.js'), await buildBundle());
}

describe('a sample that needs no hardware', () => {
  const home = mkdtempSync(join(tmpdir(), 'sdcard-fs-'));
  const { paths } = JSON.parse(read('tsconfig.json')).compilerOptions;

  // One build for all of them, so that each starts at once.
  beforeAll(async () => {
    symlinkSync(join(ROOT, 'node_modules'), join(home, 'node_modules'), 'junction');
    const setup = (builder) => {
      builder.onResolve(
        { filter: /^sdcard-fs/ },
        ({ path }) => paths[path] && { path: join(ROOT, paths[path][0]) },
      );
      builder.onResolve({ filter: /-md-\d+\./ }, ({ path }) => ({ path }));
      builder.onLoad({ filter: /-md-\d+\./ }, ({ path }) => ({
        contents: sampleAt(path).code,
        loader: 'ts',
      }));
    };
    await build({
      entryPoints: runnable.map(({ path, id }) => ({ in: path, out: `${id}.test` })),
      outdir: home,
      outExtension: { '.js': '.mjs' },
      bundle: true,
      format: 'esm',
      platform: 'node',
      target: 'node20',
      packages: 'external',
      banner: { js: "const require = (await import('node:module')).createRequire(import.meta.url);" },
      plugins: [{ name: 'samples', setup }],
      logLevel: 'silent',
    });
  });
  afterAll(() => rmSync(home, { recursive: true, force: true }));

  it.for(runnable)('runs: $title', async ({ id, code }) => {
    // On a Raspberry Pi such a sample would reach a real card.
    expect(code, 'put <!-- needs hardware --> before it').not.toMatch(
      /['"](sdcard-fs\/linux|spi-device|onoff)['"]/,
    );
    const cwd = join(home, id);
    mkdirSync(cwd);
    if (code.includes('SimBoard')) await installForBoard(cwd);
    const runner = /from ['"]vitest['"]/.test(code)
      ? [join(ROOT, 'node_modules/vitest/vitest.mjs'), 'run', '--root', home]
      : [];
    const args = [...runner, join(home, `${id}.test.mjs`)];
    const {
      code: status = 0,
      stdout,
      stderr,
    } = await promisify(execFile)(process.execPath, args, { cwd, timeout: 100_000 }).catch((error) => error);
    expect({ status, stderr }, stdout).toEqual({
      status: 0,
      stderr: expect.not.stringContaining('SdCardWarning'),
    });
  });
});

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(path) {
  const headings =
    read(path)
      .replace(FENCE, '')
      .match(/(?<=^#+ ).*/gm) ?? [];
  return headings.map((text) =>
    text
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

const { files: shipped } = JSON.parse(read('package.json'));
const isInstalled = (path) =>
  ['README.md', 'LICENSE', 'package.json', ...shipped].includes(relative(ROOT, path).split(sep)[0]);

it.for(pages)('resolves the links of %s', (page) => {
  const prose = read(page)
    .replace(FENCE, '')
    .replace(/`[^`\n]*`/g, '');
  const links = prose.match(/(?<=\]\(|\b(?:src|href)="|^\[[^\]]+\]: )[^\s)"]+/gm) ?? [];
  const isBroken = (link) => {
    const [file, anchor] = link.split('#');
    const path = file ? join(ROOT, dirname(page), decodeURI(file)) : join(ROOT, page);
    if (isInstalled(join(ROOT, page)) && !isInstalled(path)) return true;
    return (
      !existsSync(path) || (anchor !== undefined && path.endsWith('.md') && !anchorsOf(path).includes(anchor))
    );
  };
  expect(links.filter((link) => !/^[a-z]+:/.test(link) && isBroken(link))).toEqual([]);
});
