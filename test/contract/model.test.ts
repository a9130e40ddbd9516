// Seeded random calls, valid or not, go to both drivers. Each must give what the other does.
// CONTRACT_SEEDS=500 runs more of them, and a failure names its seed, which CONTRACT_SEED=n replays.
import { posix } from 'node:path';
import { expect, it } from 'vitest';
import { at } from '../power-loss/judge.ts';
import { randomSource } from '../power-loss/random-workload.ts';
import { patternBytes } from '../support/images.ts';
import { describeWith } from '../support/tools.ts';
import { describeEachBoard, NODE, SEEDS } from './drivers.ts';
import { contentOf, expectSound, TYPES, usedCard } from './volumes.ts';

const STEPS = 150;

// Few enough to meet each other often, and alike in case, in their aliases, or in their first slot.
const NAMES = [
  ...['a', 'A', 'b.txt', 'B.TXT', 'Mixed.Csv', '.hidden', 'b.txt.bak', 'twelve chars', 'thirteen char'],
  ...['sensor-log-1.csv', 'SENSOR-LOG-1.CSV', 'sensor-log-2.csv', 'sensor-log-10.csv', 'log-1.csv'],
  ...[
    'größe',
    'GRÖßE',
    'данные.csv',
    '日本語',
    'x😀',
    'n'.repeat(100),
    `${'n'.repeat(100)}2`,
    'é'.repeat(255),
  ],
];
const DIRECTORIES = ['/d', '/D', '/a directory', '/d/inner'];
const TOO_LONG = `/${'n'.repeat(256)}`;
const ODD_PATHS = ['', '/', '.', '/d/..', '/d/../a', 'd//b.txt', '/d/', '/a/', '/a?', '/a/b', TOO_LONG];
const FLAGS = ['r', 'r+', 'w', 'w+', 'wx', 'a', 'a+', 'ax'];
const HANDLES = 3;

function* randomCalls(seed) {
  const random = randomSource(seed);
  const pick = (items) => items[random(items.length)];
  const names = Array.from({ length: 7 }, () => pick(NAMES));
  const file = () => `${pick(['', '', ...DIRECTORIES.slice(0, 2), pick(DIRECTORIES)])}/${pick(names)}`;
  const path = () => (random(6) ? file() : pick(random(2) ? DIRECTORIES : ODD_PATHS));
  // Node's rename follows Linux on a final slash, which a board ignores.
  const rename = (...paths) => onVolume('rename', ...paths.map((each) => each.replace(/(?<=.)\/$/, '')));
  const size = () => pick([0, 1 + random(40), 1 + random(511), 512, 1024, 1 + random(1500), random(5000)]);
  const data = () => patternBytes(size(), random(1000));
  const position = () => (random(2) ? null : size());
  const onFile = (method, ...args) => ({ handle: random(HANDLES), method, args });
  const onVolume = (method, ...args) => ({ method, args });
  const write = (bytes) => onFile('write', bytes, 0, bytes.length, position());
  const kinds = [
    () => onVolume('mkdir', random(4) ? pick(DIRECTORIES) : path()),
    () => onVolume('rmdir', random(2) ? pick(DIRECTORIES) : path()),
    () => onVolume('writeFile', path(), data()),
    () => onVolume('appendFile', path(), data()),
    () => onVolume('appendFile', path(), 'a row of text\n'.repeat(random(50))),
    () => onVolume(pick(['readFile', 'stat']), path()),
    () => onVolume('readdir', random(4) ? pick(['/', ...DIRECTORIES]) : path()),
    () => onVolume('unlink', path()),
    () => rename(path(), path()),
    () => rename(random(3) ? path() : pick(DIRECTORIES), random(2) ? path() : pick(DIRECTORIES)),
    () => onVolume(random(4) ? 'sync' : 'remount'),
    () => ({ ...onVolume('open', path(), pick(FLAGS)), into: random(HANDLES) }),
    () => ({ ...onVolume('open', file(), pick(['w+', 'a+'])), into: random(HANDLES) }),
    () => write(patternBytes(size() || 1, random(1000))),
    () => write(patternBytes(size() || 1, random(1000))),
    () => onFile('write', 'a row of text\n'.repeat(1 + random(3))),
    () => onFile('read', size() || 1, position()),
    () => onFile(pick(['truncate', 'preallocate']), size()),
    () => onFile(pick(['readFile', 'stat', 'sync', 'close'])),
  ];
  yield onVolume('mkdir', '/d');
  for (let step = 0; step < STEPS; step++) yield pick(kinds)();
}

/** One driver and its card. `take` gives what a call returned, or the code that it threw. */
class Party {
  files = [];

  constructor(driver, store, callbacks) {
    this.store = store;
    // A stall makes a write with a callback leave the card and come back.
    const { connect } = driver.rig({ store, quirks: callbacks ? { writeStall: { every: 5, ms: 6 } } : {} });
    this.connect = () => connect({ callbacks });
    this.volume = this.connect();
  }

  take(call) {
    try {
      return { value: this.#perform(call) };
    } catch (error) {
      if (!error.code) throw error;
      return { code: error.code };
    }
  }

  #perform({ method, args, handle, into }) {
    const target = handle === undefined ? this.volume : this.files[handle];
    if (!target) return 'no such handle';
    if (method === 'remount') {
      this.volume.close();
      this.files = [];
      this.volume = this.connect();
      return this.volume.unclean;
    }
    if (method === 'open') {
      this.files[into]?.close();
      this.files[into] = Object.assign(target.open(...args), { onlyReads: args[1] === 'r' });
      return 'opened';
    }
    if (method === 'read') {
      const [length, position] = args;
      const { bytesRead, buffer } = target.read(Buffer.alloc(length + 2, '-'), 1, length, position);
      return { bytesRead, buffer };
    }
    const result = target[method](...args);
    if (method === 'stat') return result.isDirectory() ? 'a directory' : result.size;
    if (method === 'write') return result.bytesWritten;
    return method === 'readdir' ? result.sort() : result;
  }
}

/** Such a call is wrong in two ways at once, and each driver may name either. Both must refuse it. */
function isAmbiguous({ method, args }) {
  if (args.includes(TOO_LONG)) return true;
  if (method !== 'rename') return false;
  const [from, to] = args.map((path) => posix.resolve('/', path).toUpperCase());
  return from.startsWith(`${to}/`) || args.some((path) => /(\/|\.)$/.test(path));
}

const show = ({ method, args, handle }) =>
  `${handle === undefined ? 'volume' : `file ${handle}`}.${method}(${args.map((arg) => (Buffer.isBuffer(arg) ? `${arg.length} bytes` : JSON.stringify(arg)))})`;

describeWith(['dosfstools'], 'random calls', () => {
  describeEachBoard('give the same as on Node', (driver) => {
    it.each(SEEDS)('seed %i', (seed) => {
      const type = TYPES[seed % TYPES.length];
      const [board, node] = [driver, NODE].map((each) => new Party(each, usedCard(type), seed % 2));
      let succeeded = 0;
      for (const [step, call] of [...randomCalls(seed)].entries()) {
        at(`step ${step}, ${show(call)}`, () => {
          const outcome = board.take(call);
          // Node lets a file be replaced under a reader. A board refuses, and changes nothing.
          if (outcome.code === 'EBUSY' && board.files.some((file) => file?.onlyReads)) return;
          const expected = node.take(call);
          if (!(isAmbiguous(call) && outcome.code && expected.code)) expect(outcome).toEqual(expected);
          if (!outcome.code) succeeded++;
        });
      }
      expect(succeeded).toBeGreaterThan(STEPS / 4);
      const content = contentOf(node.volume);
      for (const [writer, reader] of [
        [board, NODE],
        [node, driver],
      ]) {
        writer.volume.close();
        expectSound(type, writer.store);
        expect(contentOf(reader.rig({ store: writer.store }).connect())).toEqual(content);
      }
    });
  });
});
