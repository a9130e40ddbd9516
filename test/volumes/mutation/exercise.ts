// Does to a damaged card all that a user might, and throws if anything but a result or a coded error comes of it.
import { check, listPartitions, mount } from 'sdcard-fs/blocking';
import { assertNothingLost, readableFiles } from '../../support/readable.ts';
import { FILES, START } from './specimen.ts';

const CODES = new Set(
  'EUCLEAN EMEDIUMTYPE ENOENT ENOTDIR EISDIR EEXIST ENOTEMPTY ENOSPC EFBIG EROFS EACCES EBUSY EINVAL'.split(
    ' ',
  ),
);
const MOST_DEVICE_CALLS = 100_000;
const MOST_BUFFER_GROWTH = 256 * 2 ** 20;
const DEEP = '/A long directory name/DEEP';

/** The card as a device that notes any access it should not get. Throwing would let the driver catch it. */
function watched(card, faults, writable) {
  let calls = 0;
  const inside = (block, bytes, { start, blockCount }) =>
    Number.isInteger(block) && block >= start && block + bytes.length / 512 <= start + blockCount;
  const look = (block, bytes) => {
    if (++calls === MOST_DEVICE_CALLS) faults.push('too many calls');
    if (!inside(block, bytes, { start: 0, blockCount: card.blockCount })) faults.push(`no block ${block}`);
  };
  return {
    blockCount: card.blockCount,
    read(block, into) {
      look(block, into);
      card.read(block, into);
    },
    write(block, data) {
      look(block, data);
      if (!writable.some((region) => inside(block, data, region))) faults.push(`a write to block ${block}`);
      card.write(block, data);
    },
  };
}

function readAll(volume, attempt) {
  attempt(() => volume.statfs('/'));
  const listed = attempt(() => volume.readdir('/', { recursive: true })) ?? Object.keys(FILES);
  for (const path of listed.slice(0, 40)) {
    attempt(() => volume.stat(`/${path}`));
    attempt(() => volume.readFile(`/${path}`));
  }
}

function changeAll(volume, attempt) {
  const data = Buffer.alloc(3000, 'y');
  const changes = [
    () => volume.appendFile('/BIG.BIN', data),
    () => volume.appendFile('/EMPTY', data),
    () => volume.writeFile(`/MANY/${'a long name '.repeat(20)}.txt`, data),
    () => volume.writeFile('/MANY/reading number 9.csv', data),
    () => volume.copyFile('/BIG.BIN', `${DEEP}/copy`),
    () => volume.truncate('/BIG.BIN', 700),
    () => volume.truncate(`${DEEP}/ER/LEAF.TXT`, 5000),
    () => volume.mkdir(`${DEEP}/ER/and/on`, { recursive: true }),
    () => volume.rename(DEEP, '/MANY/moved here'),
    () => volume.rename('/MANY/reading number 7.csv', '/MANY/reading number 8.csv'),
    () => volume.utimes('/MANY', 1e9, 1e9),
    () => volume.setLabel('CHANGED'),
    () => volume.rm('/A long directory name', { recursive: true }),
  ];
  for (const change of changes) attempt(change);
}

function removeAll(volume, attempt) {
  for (const name of attempt(() => volume.readdir('/')) ?? ['MANY']) {
    attempt(() => volume.rm(`/${name}`, { recursive: true }));
  }
}

/** Returns the codes of the errors that came up, and 'repaired' if a repair mended everything. */
export function exercise({ card, tableChanged, specimen }, cacheBlocks) {
  const outcomes = new Set();
  const faults = [];
  const buffersBefore = process.memoryUsage().arrayBuffers;
  const attempt = (action) => {
    try {
      return action();
    } catch (error) {
      if (!CODES.has(error.code)) throw error;
      outcomes.add(error.code);
      return undefined;
    }
  };
  const session = (device, options, ...bodies) => {
    const volume = attempt(() => mount(device, { cacheBlocks, now: () => 1.7e12, ...options }));
    if (!volume) return;
    for (const body of bodies) body(volume, attempt);
    if (process.memoryUsage().arrayBuffers - buffersBefore > MOST_BUFFER_GROWTH)
      faults.push('too much memory');
    attempt(() => volume.close());
  };

  const untouchable = watched(card, faults, []);
  const listed = attempt(() => listPartitions(untouchable)) ?? [];
  const partitions = tableChanged ? listed : [{ start: START, blockCount: specimen.blockCount }];
  session(untouchable, { readOnly: true }, readAll);
  attempt(() => check(untouchable));

  const used = watched(card.clone(), faults, partitions);
  session(used, {}, changeAll, readAll, removeAll);
  attempt(() => check(used, { repair: true }));

  const repaired = card.clone();
  const mended = watched(repaired, faults, partitions);
  const before = readableFiles(card);
  const result = attempt(() => check(mended, { repair: true }));
  specimen.files ??= readableFiles(specimen.cards[0].card);
  assertNothingLost(before, readableFiles(repaired), result?.problems ?? [], specimen.files);
  if (result?.problems.every((problem) => problem.repaired)) {
    outcomes.add('repaired');
    const volume = mount(mended, { readOnly: true });
    for (const path of volume.readdir('/', { recursive: true })) {
      if (volume.stat(`/${path}`).isFile()) volume.readFile(`/${path}`);
    }
    volume.close();
  }
  if (faults.length > 0) throw new Error(faults.slice(0, 5).join(', '));
  return outcomes;
}
