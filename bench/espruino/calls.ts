// The timed calls. Each starts from reset, so that none gains from what an earlier one cached.
import assert from 'node:assert/strict';
import type { Volume } from 'sdcard-fs/blocking';
import type { MemoryDevice } from 'sdcard-fs/sim';
import { runJob, type Subject } from './session.ts';
import { cardWithFiles, cutDuringMove, halfFullCard, usualCard } from './volumes.ts';

/** Source text: the steps that prepare, the timed step, and any that tidy up. */
interface Script {
  before?: string[];
  timed: string;
  after?: string[];
}

export interface Call {
  title: string;
  targetMs?: number;
  store(): MemoryDevice;
  ours: Script;
  /** Unset if the built-in `fs` cannot do it. */
  builtIn?: Script;
  /** How many times the timed step makes the call. */
  repeats?: number;
  /** What the timed step must leave in `result`. */
  result?(volume: Volume): unknown;
  /** A file that the card must hold afterwards. */
  leaves?: [path: string, content: string];
}

const ROW = '1700000000,21.5,48.2';
const TEN_MB = 'x'.repeat(10_000_000);
const CHUNK = '0123456789abcdef'.repeat(128);
const MAKE_CHUNK = 'chunk=E.toUint8Array(E.toFlatString("0123456789abcdef".repeat(128)))';

const numbered = (count: number, name: (number: number) => string): string[] =>
  Array.from({ length: count }, (_, index) => name(1001 + index));
const longNames = (count: number): string[] => numbered(count, (number) => `sensor-log-${number}.csv`);

/** For a call that both drivers have. */
function both(timed: string, before: string[] = []): Pick<Call, 'ours' | 'builtIn'> {
  const builtIn = (source: string): string =>
    source.replace('volume.stat(', 'fs.statSync(').replace('volume.', 'fs.');
  return {
    ours: { before: ['CONNECT', ...before], timed },
    builtIn: { before: ['CONNECT', ...before.map(builtIn)], timed: builtIn(timed) },
  };
}

/** The built-in `write` syncs at each call, and its `read` returns a new string. */
function onFile(flags: string, ours: string, builtIn: string, prepare = ''): Pick<Call, 'ours' | 'builtIn'> {
  const after = ['file.close()'];
  return {
    ours: { before: ['CONNECT', prepare, `file=volume.open("/log.csv","${flags}")`], timed: ours, after },
    builtIn: {
      before: ['CONNECT', prepare, `file=E.openFile("/log.csv","${flags}")`],
      timed: builtIn,
      after,
    },
  };
}

const times = (count: number, source: string): string => `for(var i=0;i<${count};i++){${source}}`;
const WRITE_ROW = `file.write("${ROW}")`;
const APPEND_ROW = `volume.appendFile("/log.csv","${ROW}")`;
const withLog = (content: string) => (): MemoryDevice =>
  usualCard((volume) => volume.writeFile('/log.csv', content));

export const CALLS = {
  connect: {
    title: '`require` and `connect`',
    targetMs: 600,
    store: usualCard,
    ours: { timed: 'CONNECT' },
    builtIn: { timed: 'CONNECT' },
  },
  write: {
    title: '`write` of a row to an open file, mean of 100',
    targetMs: 8,
    store: usualCard,
    ...onFile('a', times(100, WRITE_ROW), times(100, WRITE_ROW)),
    repeats: 100,
    leaves: ['/log.csv', ROW.repeat(100)],
  },
  sync: {
    title: '`write` and `sync`, mean of 30',
    targetMs: 80,
    store: usualCard,
    ...onFile('a', times(30, `${WRITE_ROW};file.sync()`), times(30, WRITE_ROW)),
    repeats: 30,
    leaves: ['/log.csv', ROW.repeat(30)],
  },
  'append-first': {
    title: '`appendFile` to a 10 MB file, first after `connect`',
    targetMs: 500,
    store: withLog(TEN_MB),
    ...both(APPEND_ROW),
    leaves: ['/log.csv', TEN_MB + ROW],
  },
  'append-next': {
    title: 'The next `appendFile` to it',
    targetMs: 130,
    store: withLog(TEN_MB),
    ...both(APPEND_ROW, [APPEND_ROW]),
    leaves: ['/log.csv', TEN_MB + ROW + ROW],
  },
  'append-new': {
    title: '`appendFile` to a new file',
    targetMs: 400,
    store: usualCard,
    ...both(APPEND_ROW),
    leaves: ['/log.csv', ROW],
  },
  'write-32k': {
    title: 'Write 32 KiB by 2 KiB, and sync',
    targetMs: 800,
    store: usualCard,
    ...onFile(
      'w',
      `${times(16, 'file.write(chunk)')}file.sync()`,
      times(16, 'file.write(chunk)'),
      MAKE_CHUNK,
    ),
    leaves: ['/log.csv', CHUNK.repeat(16)],
  },
  'read-32k': {
    title: 'Read 32 KiB by 2 KiB',
    targetMs: 1000,
    store: withLog(`${'x'.repeat(15 * CHUNK.length)}${CHUNK}`),
    ...onFile(
      'r',
      `${times(16, 'file.read(chunk,0,2048)')}result=E.toString(chunk.subarray(2032))`,
      `${times(16, 'chunk=undefined;chunk=file.read(2048)')}result=chunk.substr(2032)`,
      'chunk=new Uint8Array(2048)',
    ),
    result: () => CHUNK.slice(-16),
  },
  mkdir: {
    title: '`mkdir`',
    targetMs: 800,
    store: usualCard,
    ...both('volume.mkdir("/logs")'),
    result: (volume) => void assert.deepEqual(volume.readdir('/logs'), []),
  },
  'stat-short': {
    title: '`stat` of the last of 200 short names',
    targetMs: 500,
    store: () => cardWithFiles(numbered(200, (number) => `LOG${number}.CSV`)),
    ...both('result=volume.stat("/logs/LOG1200.CSV").size'),
    result: () => 'LOG1200.CSV'.length,
  },
  'stat-long': {
    title: '`stat` of the last of 200 names like `sensor-log-1200.csv`',
    targetMs: 1300,
    store: () => cardWithFiles(longNames(200)),
    ...both('result=volume.stat("/logs/sensor-log-1200.csv").size'),
    result: () => 'sensor-log-1200.csv'.length,
  },
  'create-long': {
    title: 'A new file among those',
    targetMs: 2500,
    store: () => cardWithFiles(longNames(200)),
    ...both(`volume.appendFile("/logs/sensor-log-1201.csv","${ROW}")`),
    leaves: ['/logs/sensor-log-1201.csv', ROW],
  },
  readdir: {
    title: '`readdir` of 50 of those',
    targetMs: 1500,
    store: () => cardWithFiles(longNames(50)),
    ...both('result=volume.readdir("/logs").slice(-30)'),
    result: () => longNames(50).slice(-30),
  },
  'stat-unicode': {
    title: '`stat` of the last of 10 names like `température-1010.csv`',
    store: () => cardWithFiles(numbered(10, (number) => `température-${number}.csv`)),
    ours: { before: ['CONNECT'], timed: 'result=volume.stat("/logs/température-1010.csv").size' },
    result: (volume) => volume.stat('/logs/température-1010.csv').size,
  },
  'half-full': {
    title: 'A new file on 32 GB whose first half is in use, with no FSInfo hint',
    targetMs: 1500,
    store: () => halfFullCard('fat32', 32e9),
    ...both(APPEND_ROW),
    leaves: ['/log.csv', ROW],
  },
  statfs: {
    title: 'First `statfs` of 2 GB of FAT16, half in use',
    targetMs: 8000,
    store: () => halfFullCard('fat16', 2e9),
    ours: { before: ['CONNECT'], timed: 'result=volume.statfs().bfree' },
    result: (volume) => volume.statfs().bfree,
  },
  'unlink-unclean': {
    title: 'First `unlink` on a card that was not closed, and has 200 long names',
    store: () => cutDuringMove(cardWithFiles(longNames(200))),
    ...both('volume.unlink("/logs/sensor-log-1001.csv")'),
    result: (volume) => void assert.equal(volume.readdir('/logs').length, 199),
  },
} satisfies Record<string, Call>;

/** Milliseconds of board time for one call. `options` are more for `connect`. */
export async function timeCall(subject: Subject, call: Call, options?: string): Promise<number> {
  const { before = [], timed, after = [] } = subject.module ? call.ours : (call.builtIn as Script);
  let expected: unknown;
  const results = await runJob(subject, {
    store: call.store(),
    options,
    steps: [...before, timed, ...after],
    verify(volume) {
      expected = call.result?.(volume);
      if (call.leaves) assert.ok(volume.readFile(call.leaves[0], 'utf8') === call.leaves[1], 'wrong content');
    },
  });
  const { ms, result } = results[before.length];
  assert.deepEqual(result, expected ?? null, 'wrong result');
  return ms / (call.repeats ?? 1);
}
