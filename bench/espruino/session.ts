import { check, mount, type Volume } from 'sdcard-fs/blocking';
import { type MemoryDevice, type Quirks, SimCard } from 'sdcard-fs/sim';
import { emulate } from './emulator.ts';
import type { Firmware } from './firmware.ts';

/** A board, and the driver to run on it: the text of our module, or none for the built-in `fs`. */
export interface Subject {
  firmware: Firmware;
  module?: string;
}

export interface Job {
  store: MemoryDevice;
  /** More options for `connect`. */
  options?: string;
  quirks?: Quirks;
  /**
   * Source text. Each step runs in a timer of its own, as a user's code would, and may leave a value in `result`.
   * A step that names `next` calls it when it has finished. `CONNECT` stands for mounting the card.
   */
  steps: string[];
  /** Throws unless the card holds what the steps should have left. */
  verify?(volume: Volume): void;
}

export interface StepResult {
  ms: number;
  stackLeft: number;
  result: unknown;
}

function connectSource({ firmware: { board }, module }: Subject, options = ''): string {
  if (module)
    return `volume=require("sdcard-fs").connect(SPI1,${board.chipSelect},{${board.pins},${options}})`;
  // The built-in driver mounts at its first call.
  const mounting = 'fs=require("fs");fs.statSync("none")';
  return `SPI1.setup({${board.pins},baud:4000000});E.connectSDCard(SPI1,${board.chipSelect});${mounting}`;
}

function programOf(steps: string[]): string {
  const functions = steps.map((step) => {
    const end = /\bnext\b/.test(step) ? '' : ';next()';
    return `function(){print("start");${step}${end}}`;
  });
  // Kept as text in Storage, the steps that have not run yet cost the board few variables.
  return `var volume,fs,file,result,step=0,steps=[${functions.join(',\n')}];
function next(error){if(error)throw error;print("stop");print("="+JSON.stringify([result]));result=undefined;
if(++step<steps.length)setTimeout(steps[step],0)}
setTimeout(steps[0],100)`;
}

/** Runs a job from reset. A fast wrong answer counts for nothing, so the card and the bus are judged too. */
export async function runJob(subject: Subject, job: Job): Promise<StepResult[]> {
  const { firmware, module } = subject;
  const connect = connectSource(subject, job.options);
  // The empty first step gives the cost of the marks around each one.
  const steps = ['', ...job.steps, module ? 'volume.close()' : ''].map((step) =>
    step.replace('CONNECT', connect),
  );
  const files = { 'sdcard-fs': module ?? '0', '.bootcde': Buffer.from(programOf(steps)).toString('latin1') };
  const store = job.store.clone();
  const { lines, violations, failure } = await emulate(
    firmware,
    files,
    new SimCard({ store, quirks: job.quirks }),
  );

  const results: StepResult[] = [];
  const stray: string[] = [];
  let step: StepResult | undefined;
  for (const { text, ms, stackLeft } of lines) {
    if (text === 'start') step = { ms: -ms, stackLeft: 0, result: undefined };
    else if (step && text === 'stop') Object.assign(step, { ms: step.ms + ms, stackLeft });
    else if (step && text.startsWith('=')) results.push({ ...step, result: JSON.parse(text.slice(1))[0] });
    else if (step && text) stray.push(text);
  }
  if (failure || stray.length > 0 || results.length < steps.length) {
    const [reason = 'the program stopped'] = failure ? [failure] : stray;
    throw new Error(reason, { cause: [`in ${steps[results.length]}`, ...stray.slice(1, 8)].join('\n') });
  }
  // After noise, a driver cannot know what the card is doing, and breaks rules to make it listen again.
  if (module && !job.quirks?.bitErrors && violations.length > 0) throw new Error(violations[0].message);
  const before = new Set(check(job.store.clone()).problems.map(({ kind }) => kind));
  // Once both names of a half-moved file have a copy, the clusters that they shared wait for a repair.
  if (before.has('half-moved')) before.add('lost-clusters');
  const problem = module && check(store).problems.find(({ kind }) => !before.has(kind));
  if (problem) throw new Error(`the volume is damaged: ${problem.message}`);
  const volume = mount(store, { readOnly: true });
  try {
    job.verify?.(volume);
  } finally {
    volume.close();
  }
  return results.slice(1, -1).map((each) => ({ ...each, ms: each.ms - results[0].ms }));
}
