// The Espruino module on real firmware, in an emulator. `npm run bench:espruino -- --help` lists the options.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { program } from 'commander';
import { buildBundle } from '../../scripts/espruino/bundle.ts';
import { MAX_BYTES } from '../../scripts/espruino/check.ts';
import { tokenise } from '../../scripts/espruino/tokenise.ts';
import { figure, table } from '../table.ts';
import { CALLS, type Call, timeCall } from './calls.ts';
import { CYCLES_PER_INSTRUCTION } from './emulator.ts';
import { BOARDS, type BoardName, type Firmware, readFirmware } from './firmware.ts';
import { runLogger, SAMPLES, STALL } from './logger.ts';
import { countVariables, measureStack } from './memory.ts';
import { runJob, type Subject } from './session.ts';
import { usualCard } from './volumes.ts';

const TARGETS = { bytes: MAX_BYTES, variables: 1100, stackLeft: 2500, crcMs: 5 };
const STACKS = Object.keys(BOARDS).map((name) => `stack-${name}`);
const NAMES = [...Object.keys(CALLS), 'crc', 'logger', 'size', 'stack', ...STACKS];
const IMAGES = Object.keys(BOARDS).map((name) => `${name}.elf`);

program
  .name('npm run bench:espruino --')
  .description(`ESPRUINO_FIRMWARE names a directory with ${IMAGES.join(', ')}, built from Espruino 2v29.`)
  .argument('[rows...]', `any of ${NAMES.join(' ')}; default: all`)
  .option('--module <file>', 'measure this build of the module')
  .option('--no-built-in', 'leave out the built-in fs')
  .option('--steps <file>', 'time your own code on a Puck.js, one step a line; CONNECT sets `volume`')
  .parse();
const options = program.opts<{ module?: string; builtIn: boolean; steps?: string }>();
const unknown = program.args.find((name) => !NAMES.includes(name));
if (unknown) program.error(`There is no row named ${unknown}. Use ${NAMES.join(', ')}.`);
const wanted = (name: string): boolean => program.args.length === 0 || program.args.includes(name);

const directory = process.env.ESPRUINO_FIRMWARE;
if (!directory) {
  console.log(`Skipped the Espruino benchmark. ${program.description()}`);
  process.exit();
}
const missing = IMAGES.filter((image) => !existsSync(join(directory, image)));
if (missing.length > 0) program.error(`${directory} lacks ${missing.join(', ')}.`);

const module = options.module ? readFileSync(options.module, 'latin1') : tokenise(await buildBundle());
const firmwares: Partial<Record<BoardName, Firmware>> = {};
function subject(name: BoardName, builtIn = false): Subject {
  firmwares[name] ??= readFirmware(BOARDS[name], join(directory as string, `${name}.elf`));
  return { firmware: firmwares[name], module: builtIn ? undefined : module };
}

const time = (ms: number): string =>
  ms < 1000 ? figure(ms, ms < 10 ? 1 : 0, ' ms') : figure(ms / 1000, 2, ' s');

/** A figure, marked if it misses its target. A miss also fails the run. */
function judged(text: string, met: boolean): string {
  if (!met) process.exitCode = 1;
  return met ? text : `${text} (missed)`;
}

/** One failed measurement does not cost the others. */
async function attempt<T>(title: string, measure: () => Promise<T>): Promise<T | undefined> {
  try {
    return await measure();
  } catch (error) {
    console.error(`${title}: ${(error as Error).message}\n${(error as Error).cause ?? ''}`);
    process.exitCode = 1;
  }
}

function show(head: string[], rows: string[][]): void {
  if (rows.length > 0) console.log(`\n${table(head, rows)}`);
}

async function showCalls(): Promise<void> {
  const rows: string[][] = [];
  for (const [name, call] of Object.entries<Call>(CALLS)) {
    if (!wanted(name)) continue;
    const ours = await attempt(name, () => timeCall(subject('puckjs'), call));
    const builtIn =
      options.builtIn && call.builtIn
        ? await attempt(`${name}, built-in`, () => timeCall(subject('mdbt42q', true), call))
        : undefined;
    rows.push([
      call.title,
      ours === undefined ? 'failed' : judged(time(ours), ours <= (call.targetMs ?? ours)),
      call.targetMs ? time(call.targetMs) : '',
      builtIn === undefined ? '' : time(builtIn),
    ]);
  }
  show(['Call', 'sdcard-fs, Puck.js', 'Target', 'Built-in `fs`, MDBT42Q'], rows);
}

async function showCrc(): Promise<void> {
  const BLOCKS = 64;
  const rows: string[][] = [];
  for (const way of ['write', 'read'] as const) {
    const timeWith = (crc: boolean): Promise<number> =>
      timeCall(subject('puckjs'), CALLS[`${way}-32k`], `crc:${crc}`);
    const ms = await attempt('crc', async () => ((await timeWith(true)) - (await timeWith(false))) / BLOCKS);
    rows.push([
      `To ${way} a block`,
      ms === undefined ? 'failed' : judged(time(ms), ms <= TARGETS.crcMs),
      time(TARGETS.crcMs),
    ]);
  }
  show(['What data CRC adds', 'sdcard-fs, Puck.js', 'Target'], rows);
}

async function showLogger(): Promise<void> {
  const loggers: [title: string, driver: Subject, callbacks: boolean, isStrained?: boolean][] = [
    ['sdcard-fs with callbacks, Puck.js', subject('puckjs'), true],
    ['The same, with the data CRC on and memory in fragments', subject('puckjs'), true, true],
    ['sdcard-fs, blocking, Puck.js', subject('puckjs'), false],
  ];
  if (options.builtIn) loggers.push(['Built-in `fs`, MDBT42Q', subject('mdbt42q', true), false]);
  const rows: string[][] = [];
  for (const [title, driver, callbacks, isStrained] of loggers) {
    const result = await attempt(title, () => runLogger(driver, callbacks, isStrained));
    const missed = result ? judged(figure(result.missed), !callbacks || result.missed === 0) : 'failed';
    rows.push([title, missed, result ? time(result.latestMs) : '']);
  }
  const title = `10 Hz logger; every ${STALL.every}th block stalls for ${STALL.ms} ms`;
  show([title, `Samples missed, of ${SAMPLES}`, 'Latest sample'], rows);
}

async function showMemory(): Promise<void> {
  const rows: string[][] = [];
  const atMost = (value: number, most: number): string[] => [
    judged(figure(value), value <= most),
    figure(most),
  ];
  if (wanted('size')) {
    rows.push(['Bytes of Storage', ...atMost(module.length, TARGETS.bytes)]);
    const variables = await attempt('size', () => countVariables(subject('puckjs')));
    if (variables) {
      rows.push(['Variables, loaded', figure(variables.loaded), '']);
      rows.push(['Variables, with a file open', ...atMost(variables.fileOpen, TARGETS.variables)]);
    }
    const withCrc = await attempt('size', () => countVariables(subject('puckjs'), 'crc:true'));
    if (withCrc) {
      rows.push(['The same, with the data CRC on', ...atMost(withCrc.fileOpen, TARGETS.variables)]);
      rows.push(['The same, after rotating logs that have long names', figure(withCrc.rotated), '']);
    }
  }
  for (const name of Object.keys(BOARDS) as BoardName[]) {
    if (!wanted('stack') && !wanted(`stack-${name}`)) continue;
    const depth = await attempt(`stack, ${name}`, () => measureStack(subject(name)));
    if (depth) console.error(`Deepest on ${name}: ${depth.deepestCall}`);
    const left = depth ? judged(figure(depth.stackLeft), depth.stackLeft >= TARGETS.stackLeft) : 'failed';
    rows.push([
      `Bytes of stack untouched, ${BOARDS[name].title}`,
      left,
      `${figure(TARGETS.stackLeft)} or more`,
    ]);
  }
  show(['Memory', 'sdcard-fs', 'Target'], rows);
}

async function showSteps(path: string): Promise<void> {
  const steps = readFileSync(path, 'utf8').split('\n').filter(Boolean);
  const results = await attempt(path, () => runJob(subject('puckjs'), { store: usualCard(), steps }));
  const rows = (results ?? []).map(({ ms, stackLeft, result }, index) => [
    steps[index],
    time(ms),
    figure(stackLeft),
    result === null ? '' : JSON.stringify(result),
  ]);
  show(['Step', 'Time', 'Stack untouched', '`result`'], rows);
}

console.log(
  `Emulated: ${CYCLES_PER_INSTRUCTION} cycles an instruction at 64 MHz, SPI at 4 MHz, a simulated card.`,
);
if (options.steps) {
  await showSteps(options.steps);
} else {
  await showCalls();
  if (wanted('crc')) await showCrc();
  if (wanted('logger')) await showLogger();
  await showMemory();
}
