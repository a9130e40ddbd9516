// CONTRACT_SEEDS=100 cuts more random workloads, and fails every block transfer in the interpreter too.
import { isDeepStrictEqual } from 'node:util';
import { expect, it } from 'vitest';
import { codeOf } from '../espruino/boards.ts';
import { at, judgeRepair, look } from '../power-loss/judge.ts';
import { randomWorkload } from '../power-loss/random-workload.ts';
import { prepare, recordCuts } from '../power-loss/record.ts';
import { SCENARIOS } from '../power-loss/scenarios.ts';
import { Walker } from '../power-loss/steps.ts';
import { TestCard } from '../power-loss/test-card.ts';
import { assertInSomeWorld, isWithin, worldOf } from '../power-loss/world.ts';
import { patternBytes } from '../support/images.ts';
import { describeWith, scratchDirectory } from '../support/tools.ts';
import { describeEachBoard, describeEachDriver, NODE, SEEDS, THOROUGH } from './drivers.ts';
import { contentOf, TYPES } from './volumes.ts';

const QUICK_CARD = { readUs: 0, writeUs: 0, streamWriteUs: 0 };
const MOST_READS = 5000;
/** The Espruino driver does not replace an open file, nor store several changes as a batch. */
const PORTABLE = Object.entries(SCENARIOS).filter(
  ([, { steps, batched }]) => !batched && !steps.some(([name]) => name === 'openReader'),
);

/** Makes the calls that a board lacks out of those that it has. */
function completed(volume) {
  volume.copyFile ??= (from, to) => volume.writeFile(to, volume.readFile(from));
  volume.truncate ??= (path, size) => {
    const file = volume.open(path, 'r+');
    try {
      file.truncate(size);
    } finally {
      file.close();
    }
  };
  volume.rm ??= (path) => {
    if (!volume.stat(path).isDirectory()) return volume.unlink(path);
    for (const name of volume.readdir(path)) volume.rm(`${path}/${name}`);
    volume.rmdir(path);
  };
  return volume;
}

function* boardSteps(steps) {
  for (const step of steps) if (step[0] !== 'setLabel' && step[0] !== 'utimes') yield step;
}

const connectorOf = (driver, options) => (store) =>
  completed(driver.rig({ store, timing: QUICK_CARD }).connect(options));

/** Promises 1 to 3, and the mark of a volume that was not closed. */
function judgeCuts(card, cuts) {
  for (const cut of cuts) {
    at(`cut ${cut.count}, in ${cut.step.join(' ')}`, () => {
      const { found, unclean } = look(cut.device());
      assertInSomeWorld(cut.worlds, found, 'after the cut');
      if (cut.returned) assertInSomeWorld([cut.returned], found, 'after the call had returned');
      expect(unclean).toBe(!cut.closed);
      // FAT12 has the links that can tear, and its fsck is the quickest.
      if (card.type === 'fat12' || THOROUGH) judgeRepair(card, cut.device(), cut.worlds, 'after repair');
    });
  }
  expect(card.fsck(cuts.at(-1).device())).toBe('');
}

const CHANGED = Buffer.from('changed');

/** Ways to change a file. Each returns what it should then hold. */
const CHANGES = {
  append(volume, path, old) {
    volume.appendFile(path, CHANGED);
    return Buffer.concat([old, CHANGED]);
  },
  replace(volume, path) {
    volume.writeFile(path, CHANGED);
    return CHANGED;
  },
  overwrite(volume, path, old) {
    const file = volume.open(path, 'r+');
    file.write(CHANGED);
    file.close();
    return Buffer.concat([CHANGED, old.subarray(CHANGED.length)]);
  },
  shorten(volume, path, old) {
    const file = volume.open(path, 'a');
    file.truncate(3);
    file.close();
    return old.subarray(0, 3);
  },
};

/** Carries on with no repair: `change` touches one path, and new data then takes whatever that freed. */
function judgeUse(card, driver, cut, path, change) {
  const device = cut.device();
  const volume = connectorOf(driver)(device);
  const before = contentOf(volume);
  assertInSomeWorld(cut.worlds, before, 'mounted again');
  if (!before.has(path) || (change !== 'remove' && !before.get(path))) return;
  let expected = new Map([...before].filter(([other]) => !isWithin(other, path)));
  const [, from, to] = cut.step;
  if (change === 'remove') {
    const code = codeOf(() => volume.rm(path, { recursive: true }));
    // A board cannot part the two names of a directory, so it refuses to delete what is inside.
    if (code === 'EUCLEAN' && !before.get(path) && driver !== NODE) expected = before;
    else expect(code).toBe('no error');
  } else if (change !== 'rename again') expected.set(path, CHANGES[change](volume, path, before.get(path)));
  else if (path === from) {
    volume.rename(from, to);
    expected.set(to, before.get(from));
  } else return;
  expected.set('/after the cut', patternBytes(6000));
  volume.writeFile('/after the cut', expected.get('/after the cut'));
  volume.close();
  assertInSomeWorld([worldOf(expected)], look(device).found, `after ${change} of ${path}`);
  // A repair finishes a move that is still half done.
  const moved = new Map([...expected].filter(([other]) => expected !== before || !isWithin(other, from)));
  judgeRepair(card, device, [worldOf(moved)], `after ${change} of ${path}, and repair`);
}

describeWith(['dosfstools'], 'a power cut', () => {
  for (const type of TYPES) {
    describeEachDriver(type, (driver) => {
      // test/power-loss cuts Node on every format, so one is enough to hold it to the same judge.
      if (driver === NODE && type !== 'fat16' && !THOROUGH)
        return void it.skip('needs CONTRACT_SEEDS', () => {});
      it.each(PORTABLE)('loses nothing, at every write of: %s', (_, { setup, steps }) => {
        const card = TestCard.formatted(type, scratchDirectory());
        const cuts = recordCuts(card, { setup, steps: [...boardSteps(steps)] }, connectorOf(driver));
        expect(cuts.length).toBeGreaterThan(15);
        expect(cuts.refused).toBe(0);
        judgeCuts(card, cuts);
      });
    });
  }

  describeEachBoard('among writes with callbacks', (driver) => {
    it.each(['two loggers, one with preallocation', 'changes in place'])('loses nothing: %s', (name) => {
      const card = TestCard.formatted('fat12', scratchDirectory());
      judgeCuts(card, recordCuts(card, SCENARIOS[name], connectorOf(driver, { callbacks: true })));
    });
  });

  describeEachBoard('in random workloads', (driver) => {
    it.each(SEEDS.slice(0, THOROUGH ? undefined : 3))('loses nothing, with seed %i', (seed) => {
      const card = TestCard.formatted(TYPES[seed % TYPES.length], scratchDirectory());
      const { setup, steps } = randomWorkload(seed, connectorOf(NODE)(card.blank()).statfs().bfree);
      judgeCuts(
        card,
        recordCuts(
          card,
          { setup, steps: (walker) => boardSteps(steps(walker)) },
          connectorOf(driver, { callbacks: seed % 2 }),
        ),
      );
    });
  });

  const SETUP = [
    ...['/a', '/a/inner', '/b'].map((path) => ['mkdir', path]),
    ['writeFile', '/a/inner/kept', 600],
    ['writeFile', '/a/config.new', 700],
    ['writeFile', '/b/config', 1600],
  ];
  describeEachDriver('during rename', (driver) => {
    it.each([
      ['/a/config.new', '/b/config'],
      ['/a/config.new', '/a/a longer name for it'],
      ['/a/inner', '/b/inner, moved'],
    ])('leaves %s and %s safe to delete or change, whichever driver was cut', (from, to) => {
      const card = TestCard.formatted('fat12', scratchDirectory());
      for (const [mover, user] of driver === NODE
        ? [[NODE, NODE]]
        : [
            [driver, driver],
            [NODE, driver],
            [driver, NODE],
          ]) {
        const cuts = recordCuts(card, { setup: SETUP, steps: [['rename', from, to]] }, connectorOf(mover));
        // The last cut that leaves both names is the one at which they share the most.
        const worst = cuts.findLast((cut) => [from, to].every((path) => look(cut.device()).found.has(path)));
        for (const cut of THOROUGH ? cuts : [worst ?? cuts[0]]) {
          for (const path of [from, to]) {
            for (const change of ['remove', 'rename again', ...Object.keys(CHANGES)]) {
              at(`${mover.name} cut at ${cut.count}, then ${user.name}`, () =>
                judgeUse(card, user, cut, path, change),
              );
            }
          }
        }
      }
    });
  });
});

/** Runs a workload on a card that fails from block transfer number `failAt` on, until a call has failed. */
function judgeFault(driver, card, { start, world, seed }, steps, method, failAt) {
  const device = start.with();
  const quirk = method === 'read' ? 'unreadableBlocks' : 'unwritableBlocks';
  let transfers = Number.NEGATIVE_INFINITY;
  const store = {
    blockCount: device.blockCount,
    read: device.read.bind(device),
    write: device.write.bind(device),
  };
  store[method] = (...args) => {
    device[method](...args);
    if (++transfers === failAt) rig.card.quirks = { [quirk]: [...Array(device.blockCount).keys()] };
  };
  // A driver that tries for ever would block the test's own timer.
  let reads = 0;
  const { read } = store;
  store.read = (...args) => {
    if (++reads > MOST_READS) throw new Error('the driver never gives up');
    read(...args);
  };
  const rig = driver.rig({ store, timing: QUICK_CARD });
  const walker = new Walker(completed(rig.connect()), world, seed);
  transfers = 0;
  let current = [];
  try {
    for (current of boardSteps(steps)) walker.take(current);
    return false;
  } catch (error) {
    if (error.code !== 'EIO') throw error;
  }
  rig.card.quirks = {};
  assertInSomeWorld(walker.during, look(device.with()).found, 'after the failure');
  walker.volume.writeFile('/unrelated', patternBytes(1500));
  walker.volume.sync();
  const live = contentOf(walker.volume);
  assertInSomeWorld([worldOf(live)], look(device.with()).found, 'after the next sync');
  walker.volume.close();
  if (!look(device.with()).unclean) expect(card.fsck(device), 'marked as closed, yet not sound').toBe('');
  // A rename that failed half way leaves two names, and a repair finishes it.
  const [call, from, to] = current;
  const isHalfMoved =
    call === 'rename' && live.has(from) && live.has(to) && isDeepStrictEqual(live.get(from), live.get(to));
  const moved = new Map([...live].filter(([path]) => !isWithin(path, from)));
  judgeRepair(
    card,
    device.with(),
    [live, ...(isHalfMoved ? [moved] : [])].map((files) => worldOf(files)),
    'after closing',
  );
  expect(live.get('/unrelated')).toEqual(patternBytes(1500));
  live.delete('/unrelated');
  assertInSomeWorld(walker.during, live, 'as the volume sees it');
  return true;
}

// test/power-loss does the same to Node, below its card driver.
describeWith(['dosfstools'], 'a card that fails for a while', () => {
  describeEachBoard('loses nothing', (driver) => {
    for (const method of ['read', 'write']) {
      it.each(PORTABLE)(`in a ${method} of: %s`, (_, workload) => {
        const card = TestCard.formatted('fat12', scratchDirectory());
        const start = prepare(card, workload);
        const judge = (failAt) =>
          at(`from ${method} ${failAt}`, () =>
            judgeFault(driver, card, start, workload.steps, method, failAt),
          );
        let failAt = 1;
        while (judge(failAt)) failAt += THOROUGH || driver.isQuick ? 1 : 17;
        expect(failAt).toBeGreaterThan(1);
      });
    }
  });
});
