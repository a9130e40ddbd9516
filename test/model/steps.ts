// Random steps, and how to take each on anything with the API of node:fs/promises.
import { constants } from 'node:fs';
import fc from 'fast-check';
import { patternBytes } from '../support/images.ts';

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_TRUNC, O_APPEND } = constants;
const PATTERN = patternBytes(400_000);
export const HANDLES = 3;

const weighted = (...pairs) => fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const directoryName = fc.constantFrom('d', 'A directory');
const fileName = fc.constantFrom('F.TXT', 'данные 😀.csv', `${'long name '.repeat(11)}.log`);
const anyName = fc.oneof(directoryName, fileName);
const joined = (...parts) => fc.tuple(...parts).map((names) => `/${names.join('/')}`);
const oddPath = fc.oneof(
  joined(anyName, anyName),
  joined(anyName, fc.constant('')),
  joined(anyName, fc.constantFrom('.', '..', ''), anyName),
);
const pathTo = (name) =>
  weighted(
    [10, joined(name)],
    [5, joined(directoryName, name)],
    [1, joined(directoryName, directoryName, name)],
    [2, oddPath],
  );
const file = pathTo(fileName);
const directory = pathTo(directoryName);
const path = fc.oneof(file, directory);

const size = weighted(
  [6, fc.nat(700)],
  [3, fc.tuple(fc.integer({ min: 1, max: 8 }), fc.nat(2)).map(([blocks, off]) => blocks * 512 + off - 1)],
  [3, fc.nat(9000)],
  [1, fc.nat(300_000)],
);
const seed = fc.nat(99_999);
const handle = fc.nat(HANDLES - 1);
const position = fc.option(size, { freq: 2 });
const flags = weighted(
  [6, fc.constantFrom('w+', 'a+', 'r+', O_RDWR | O_CREAT)],
  [2, fc.constant('r')],
  [3, fc.constantFrom('r', 'w', 'a', 'wx', 'ax+', 'as+', 'rs+')],
  [1, fc.constantFrom(O_RDONLY | O_CREAT, O_WRONLY, O_RDWR | O_TRUNC, O_RDWR | O_APPEND, O_RDWR | O_EXCL)],
);
const burst = { handle, count: fc.integer({ min: 2, max: 40 }), size: fc.integer({ min: 1, max: 700 }) };

const content = (step, extra = 0) => PATTERN.subarray(step.seed + extra, step.seed + extra + step.size);
const describeStats = (stats) => (stats.isDirectory() ? 'directory' : stats.size);

async function readPart(opened, length, at) {
  const { buffer, bytesRead } = await opened.read(Buffer.alloc(length, 1), 0, length, at);
  return Buffer.concat([Buffer.from(`${bytesRead}:`), buffer]);
}

/** Node's calls on one handle must not overlap. Ours may, and must then land in order. */
async function repeat(side, count, call) {
  const results = [];
  for (let i = 0; i < count; i++) results.push(side.overlaps && count % 2 ? call(i) : await call(i));
  return Promise.all(results);
}

/** Each kind of step: its weight, its arguments, and what it does. `side.at` turns a path into the side's own. */
export const STEPS = {
  writeFile: [
    6,
    { path: file, size, seed, flag: fc.constantFrom('w', 'w', 'w', 'wx', 'r+', 'a') },
    ({ fs, at }, step) => fs.writeFile(at(step.path), content(step), { flag: step.flag }),
  ],
  writeParts: [
    2,
    { path: file, size, seed, flag: fc.constantFrom('w', 'wx', 'a') },
    ({ fs, at }, step) => fs.writeFile(at(step.path), ['head', content(step), ''], { flag: step.flag }),
  ],
  appendFile: [
    4,
    { path: file, size, seed },
    ({ fs, at }, step) => fs.appendFile(at(step.path), content(step)),
  ],
  readFile: [3, { path }, ({ fs, at }, step) => fs.readFile(at(step.path))],
  truncate: [2, { path: file, size }, ({ fs, at }, step) => fs.truncate(at(step.path), step.size)],
  mkdir: [5, { path: directory }, ({ fs, at }, step) => fs.mkdir(at(step.path))],
  mkdirAll: [
    2,
    { path: directory },
    async ({ fs, at }, step) => (await fs.mkdir(at(step.path), { recursive: true })) !== undefined,
  ],
  crowd: [
    1,
    { path: directory, count: fc.nat(24) },
    async ({ fs, at }, step) => {
      for (let i = 0; i < step.count; i++)
        await fs.writeFile(at(`${step.path}/sensor-reading-${i}.csv`), `${i}`);
    },
  ],
  rmdir: [2, { path: directory }, ({ fs, at }, step) => fs.rmdir(at(step.path))],
  unlink: [3, { path: file }, ({ fs, at }, step) => fs.unlink(at(step.path))],
  rm: [
    2,
    { path, recursive: fc.boolean(), force: fc.boolean() },
    ({ fs, at }, { path, recursive, force }) => fs.rm(at(path), { recursive, force }),
  ],
  rename: [6, { from: path, path }, ({ fs, at }, step) => fs.rename(at(step.from), at(step.path))],
  copyFile: [
    3,
    { from: file, path: file, mode: fc.constantFrom(0, 0, constants.COPYFILE_EXCL) },
    ({ fs, at }, step) => fs.copyFile(at(step.from), at(step.path), step.mode),
  ],
  stat: [2, { path }, async ({ fs, at }, step) => describeStats(await fs.stat(at(step.path)))],
  access: [1, { path }, ({ fs, at }, step) => fs.access(at(step.path), constants.W_OK)],
  utimes: [
    1,
    { path, seed },
    async ({ fs, at }, step) => {
      await fs.utimes(at(step.path), 1e9, 1e9 + step.seed * 2);
      return (await fs.stat(at(step.path))).mtimeMs;
    },
  ],
  readdir: [2, { path: directory }, async ({ fs, at }, step) => (await fs.readdir(at(step.path))).sort()],
  opendir: [
    1,
    { path: directory },
    async ({ fs, at }, step) => {
      const names = [];
      for await (const entry of await fs.opendir(at(step.path), { bufferSize: 3 })) {
        names.push(`${entry.name} ${entry.isDirectory()}`);
      }
      return names.sort();
    },
  ],
  open: [
    10,
    { handle, path: file, flags },
    async ({ fs, at, handles }, step) => {
      const opened = await fs.open(at(step.path), step.flags);
      await handles[step.handle]?.close();
      handles[step.handle] = opened;
    },
  ],
  close: [2, { handle }, ({ handles }, step) => handles[step.handle]?.close()],
  write: [
    8,
    { handle, size, seed, position },
    async ({ handles }, step) =>
      (await handles[step.handle]?.write(content(step), 0, step.size, step.position))?.bytesWritten,
  ],
  read: [
    6,
    { handle, size, position },
    ({ handles }, step) => handles[step.handle] && readPart(handles[step.handle], step.size, step.position),
  ],
  smallWrites: [
    5,
    { ...burst, seed, position },
    async (side, step) => {
      const opened = side.handles[step.handle];
      const place = (i) => step.position && step.position + i * step.size;
      if (opened)
        await repeat(side, step.count, (i) => opened.write(content(step, i), 0, step.size, place(i)));
    },
  ],
  smallReads: [
    4,
    { ...burst, position },
    async (side, step) => {
      const opened = side.handles[step.handle];
      const place = (i) => step.position && step.position + i * step.size;
      return (
        opened && Buffer.concat(await repeat(side, step.count, (i) => readPart(opened, step.size, place(i))))
      );
    },
  ],
  readRest: [1, { handle }, ({ handles }, step) => handles[step.handle]?.readFile()],
  ftruncate: [3, { handle, size }, ({ handles }, step) => handles[step.handle]?.truncate(step.size)],
  fstat: [
    1,
    { handle },
    async ({ handles }, step) => handles[step.handle] && describeStats(await handles[step.handle].stat()),
  ],
  fsync: [1, { handle }, ({ handles }, step) => handles[step.handle]?.sync()],
  preallocate: [
    2,
    { handle, size },
    async ({ handles }, step) => {
      try {
        await handles[step.handle]?.preallocate?.(step.size);
      } catch (error) {
        if (error.code !== 'EBADF') throw error;
      }
    },
  ],
  remount: [
    1,
    {},
    async (side) => {
      if (side.remount) await side.remount();
      else for (const opened of side.handles) await opened?.close();
    },
  ],
};

const anyStep = weighted(
  ...Object.entries(STEPS).map(([kind, [weight, fields]]) => [
    weight,
    fc.record({ kind: fc.constant(kind), ...fields }),
  ]),
);

export const stepSequences = fc.array(anyStep, { maxLength: 150, size: 'max' });
