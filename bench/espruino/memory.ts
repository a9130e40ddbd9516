// What the module takes of a board's variables and stack.
import { type Job, runJob, type Subject } from './session.ts';
import { cutDuringMove, formatted, usualCard } from './volumes.ts';

const USAGE = 'result=process.memory().usage';

/** Leaves the free variables in runs that are too short for a block, as a program that keeps recent samples does. */
export const FRAGMENT = `kept=[];var gaps=[];
  for(var left=process.memory().free/2-20|0;left>0;left--)(left%16?gaps:kept).push({})`;

/** The driver then remembers as many closed files as it ever does, each with its directory. */
const ROTATION = `file.close();volume.mkdir("/logs");
  for(var day=10;day<14;day++)volume.appendFile("/logs/temperature-2030-01-"+day+".csv","21.5");
  volume.unlink("/logs/temperature-2030-01-10.csv");
  file=volume.open("/logs/temperature-2030-01-14.csv","a");file.write("21.5")`;

/** Variables in use, over those of the program itself. `options` are more for `connect`. */
export async function countVariables(
  subject: Subject,
  options?: string,
): Promise<Record<'loaded' | 'fileOpen' | 'rotated', number>> {
  const open = 'file=volume.open("/temperature.csv","a");file.write("21.5")';
  const steps = [USAGE, 'require("sdcard-fs")', USAGE, 'CONNECT', open, USAGE, ROTATION, USAGE];
  const results = await runJob(subject, { store: usualCard(), options, steps });
  const [before, loaded, fileOpen, rotated] = results
    .map(({ result }) => result)
    .filter((each) => typeof each === 'number');
  return { loaded: loaded - before, fileOpen: fileOpen - before, rotated: rotated - before };
}

const long = (start: string, length: number): string => `"${start}".padEnd(${length},"e")`;
const failing = (source: string): string =>
  `try{${source}}catch(e){result=e.code}if(!result)throw "no error"`;

/** Between them, these reach the deepest calls: a directory that grows, long names, moves, and errors. */
const EVERY_CALL = [
  'CONNECT',
  'volume.statfs()',
  'volume.mkdir("/d")',
  `volume.writeFile(${long('/d/a long name', 150)},"text")`,
  'volume.appendFile("/d/the second long name, which needs a new cluster","text")',
  'volume.appendFile("/d/Größe данные 😀.txt","text");volume.stat("/d/GRÖßE ДАННЫЕ 😀.TXT")',
  'volume.writeFile("/d/b",new Uint8Array(1100))',
  'volume.writeFile("/d/b","text")',
  'volume.appendFile("/d/b",new Uint8Array(1600))',
  'volume.readFile("/d/b")',
  'file=volume.open("/d/b","w+")',
  'file.write("text",600)',
  'file.write(new Uint8Array(1600))',
  'file.read(new Uint8Array(1600),0,1600,10)',
  'file.truncate(700);file.truncate(3000)',
  'file.preallocate(5000)',
  'file.readFile("utf8");file.stat()',
  'file.write("text");file.sync()',
  'file.write("text");volume.sync()',
  'file.write(new Uint8Array(3000),0,3000,2900,next)',
  'file.write("text",function(){});file.sync(next)',
  // A blocking call finishes the queued ones first, from its own depth.
  'file.write(new Uint8Array(3000),function(){});file.sync(function(){});volume.appendFile("/d/c","text")',
  'E.pipe(volume.open("/d/c"),volume.open("/d/piped","w"),{complete:function(){next()}})',
  `file.write("text");volume.rename("/d/b",${long('/d/another long name', 170)})`,
  'file.write("text");file.close()',
  `volume.rename(${long('/d/another long name', 170)},${long('/d/a long name', 150)})`,
  `volume.mkdir(${long('/d/a long directory', 200)})`,
  `volume.rename(${long('/d/a long directory', 200)},"/moved")`,
  'volume.readdir("/d")',
  `volume.unlink(${long('/d/a long name', 150)})`,
  'volume.rmdir("/moved")',
  failing('volume.rmdir("/d")'),
  failing('volume.open("/d/e/f")'),
  failing('volume.writeFile("/d/a?","")'),
  'file=volume.open("/d/c","a");file.write("text");volume.close()',
];

/** The search for half-moved files, and the copy that parts two names. */
const AFTER_A_CUT = [
  'CONNECT',
  'volume.open("/new","r+").close()',
  'volume.appendFile("/moving/old","text")',
];

/** Late answers, stalls and noise at any clock, so that the waits and retries are reached from every depth. */
const TROUBLE = { responseDelay: 8, writeStall: { every: 3, ms: 20 }, bitErrors: { aboveHz: 0, every: 3 } };

export interface Depth {
  /** The fewest bytes of stack that stayed untouched. */
  stackLeft: number;
  deepestCall: string;
}

/** Makes every kind of call, on each kind of FAT, on a card that makes the driver wait and try again. */
export async function measureStack(subject: Subject): Promise<Depth> {
  const depths: Depth[] = [];
  const jobs: Job[] = [
    { store: formatted('fat12', 2 ** 20, 512), steps: EVERY_CALL },
    { store: formatted('fat32', 2 ** 26, 512), steps: EVERY_CALL, quirks: TROUBLE, options: 'crc:true' },
    { store: formatted('fat16', 2 ** 23, 512), steps: [FRAGMENT, ...EVERY_CALL], options: 'crc:true' },
    {
      store: cutDuringMove(formatted('fat16', 2 ** 23, 512)),
      steps: AFTER_A_CUT,
      quirks: TROUBLE,
      options: 'crc:true',
    },
  ];
  for (const job of jobs) {
    const results = await runJob(subject, job);
    depths.push(...results.map(({ stackLeft }, index) => ({ stackLeft, deepestCall: job.steps[index] })));
  }
  return depths.reduce((deepest, each) => (each.stackLeft < deepest.stackLeft ? each : deepest));
}
