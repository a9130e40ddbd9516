/** A name that takes more slots than a block has, in either format. */
const LONG = (start) => start.padEnd(230, ' and so on').concat('.txt');

/** Fills a FAT12 volume up to a few clusters before 341, the first whose link lies across two blocks. */
const ballast = (spare) => ['writeFile', '/ballast', (339 - spare) * 512];

const numbered = (count, step) => Array.from({ length: count }, (_, index) => step(index));

export const SCENARIOS = {
  'create, append, move, delete and overwrite': {
    setup: [ballast(5)],
    steps: [
      ['mkdir', '/Field notes'],
      ...numbered(3, (index) => ['writeFile', `/Field notes/reading number ${index}.csv`, 2500]),
      ['appendFile', '/Field notes/reading number 0.csv', 1300],
      ['rename', '/Field notes/reading number 1.csv', '/moved to the root.csv'],
      ['unlink', '/Field notes/reading number 2.csv'],
      ['writeFile', '/Field notes/reading number 0.csv', 1800],
      ['copyFile', '/moved to the root.csv', '/Field notes/reading number 0.csv'],
      ['setLabel', 'FIELD'],
    ],
  },
  'two loggers, one with preallocation': {
    setup: [ballast(3), ['writeFile', '/a.log', 300]],
    steps: [
      ['open', '/a.log', 'a'],
      ['open', '/b.log', 'w'],
      ['write', '/a.log', 900],
      ['write', '/b.log', 100],
      ['sync', '/a.log'],
      ['preallocate', '/b.log', 4000],
      ['write', '/a.log', 1500],
      ['write', '/b.log', 1200],
      ['sync', '/b.log'],
      ['rename', '/a.log', '/a, rotated.log'],
      ['write', '/a, rotated.log', 600],
      ['close', '/b.log'],
    ],
  },
  'files replaced under their readers': {
    setup: [ballast(4), ['writeFile', '/status', 1500], ['writeFile', '/next', 700]],
    steps: [
      ['openReader', '/status', 'first'],
      ['writeFile', '/status', 1100],
      ['openReader', '/status', 'second'],
      ['rename', '/next', '/status'],
      ['closeReader', '/status', 'first'],
      ['openReader', '/status', 'third'],
      ['open', '/status', 'a'],
      ['write', '/status', 900],
      ['close', '/status'],
    ],
  },
  'changes in place': {
    setup: [ballast(4), ['writeFile', '/table.db', 4000], ['writeFile', '/old.txt', 1500]],
    steps: [
      ['open', '/table.db', 'r+'],
      ['write', '/table.db', 1000, 300],
      ['sync', '/table.db'],
      ['resize', '/table.db', 1100],
      ['write', '/table.db', 200, 2600],
      ['close', '/table.db'],
      ['open', '/old.txt', 'w'],
      ['write', '/old.txt', 800],
      ['close', '/old.txt'],
      ['truncate', '/old.txt', 2000],
      ['truncate', '/table.db', 0],
    ],
  },
  'names across blocks, in a directory that grows from cluster 341': {
    setup: [ballast(0), ['mkdir', '/d'], ['writeFile', '/d/first', 10]],
    steps: [
      ['writeFile', `/d/${LONG('one')}`, 600],
      ['writeFile', `/d/${LONG('two')}`, 0],
      ['appendFile', `/d/${LONG('two')}`, 600],
      ['rename', `/d/${LONG('one')}`, `/d/${LONG('three')}`],
      ['rename', `/d/${LONG('three')}`, `/d/${LONG('two')}`],
      ['rename', `/d/${LONG('two')}`, `/d/${LONG('TWO')}`],
      ['unlink', `/d/${LONG('TWO')}`],
    ],
  },
  'moves of directories and over files': {
    setup: [
      ...['/a', '/a/inner', '/b', '/b/empty'].map((path) => ['mkdir', path]),
      ['writeFile', '/a/inner/kept.txt', 1200],
      ['writeFile', '/a/config.new', 700],
      ['writeFile', '/b/config', 1600],
      ['writeFile', '/b/nothing', 0],
    ],
    steps: [
      ['rename', '/a/config.new', '/b/config'],
      ['rename', '/b/nothing', '/a/still nothing'],
      ['rename', '/a/inner', '/b/inner, moved'],
      ['rename', '/b/inner, moved', '/b/empty'],
      ['rename', '/b', '/a/b'],
      ['rm', '/a/b'],
    ],
  },
  'a tree removed in a batch, with names across blocks': {
    batched: true,
    setup: [
      ballast(6),
      ...['/t', '/t/one', '/t/one/inner', '/t/two'].map((path) => ['mkdir', path]),
      ...numbered(6, (index) => ['writeFile', `/t/one/reading number ${index}.csv`, 300 * index]),
      ['writeFile', `/t/two/${LONG('long')}`, 600],
      ['writeFile', '/kept.txt', 700],
      ['writeFile', '/t/one/inner/last', 1100],
    ],
    steps: [
      ['rm', '/t'],
      ['writeFile', '/in their clusters', 1500],
    ],
  },
  'logs synced together': {
    batched: true,
    setup: [
      ballast(4),
      ...numbered(3, (index) => ['writeFile', `/${'log '.repeat(12)}${index}`, 300 * index]),
    ],
    steps: [
      ...numbered(3, (index) => ['open', `/${'log '.repeat(12)}${index}`, 'a']),
      ...[400, 700].flatMap((size) => [
        ...numbered(3, (index) => ['write', `/${'log '.repeat(12)}${index}`, size]),
        ['syncVolume'],
      ]),
    ],
  },
  'a cache of one block': {
    options: { cacheBlocks: 1 },
    setup: [ballast(2)],
    steps: [
      ['mkdir', '/logs'],
      ['appendFile', '/logs/the first of the logs.txt', 1500],
      ['writeFile', '/logs/the first of the logs.txt', 1100],
      ['rename', '/logs/the first of the logs.txt', '/last.txt'],
      ['rmdir', '/logs'],
    ],
  },
};
