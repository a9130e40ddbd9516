import assert from 'node:assert/strict';
import { mount } from 'sdcard-fs/blocking';
import { ImageStore } from 'sdcard-fs/sim';
import type { Operation } from '../src/io/operation.ts';
import type { Files, OpenFile } from './files.ts';
import type { Image } from './image.ts';

const KIB = 1024;
const MIB = 1024 * KIB;
const FILE = '/data.bin';
const DIRECTORY = '/logs';

export interface Workload {
  title: string;
  /** Seconds of virtual time on the reference profile, at the usual size. */
  target: number;
  /** The file data that has to cross the wire, and which way. */
  moves?: { bytes: number; way: 'read' | 'write' };
  writes: boolean;
  /** npm's FatFs is built without the option that this needs, so a lead over it here says little. */
  needsFastSeek?: boolean;
  /** Puts what must exist on a fresh volume. */
  prepare(image: Image): void;
  /** Yields the result of each call, so that one text serves blocking and async contestants. */
  run(files: Files): Operation;
  /** Checks what the latest run read, or has mtools read what it wrote. */
  verify(image: Image): void;
}

/** The bytes at `position` of every file here: each word is a hash of its place. */
export function content(position: number, length: number): Buffer {
  const words = new Int32Array(Math.ceil(length / 4));
  for (let i = 0; i < words.length; i++) words[i] = Math.imul(position / 4 + i + 1, 0x9e3779b1);
  return Buffer.from(words.buffer, 0, length);
}

function* parts(bytes: number): Iterable<Uint8Array> {
  for (let at = 0; at < bytes; at += 16 * MIB) yield content(at, Math.min(16 * MIB, bytes - at));
}

function writing(title: string, target: number, bytes: number, call: number, synced = false): Workload {
  const data = content(0, bytes);
  return {
    title,
    target,
    moves: { bytes, way: 'write' },
    writes: true,
    prepare() {},
    *run(files) {
      const file = (yield files.open(FILE, synced ? 'a' : 'w')) as OpenFile;
      for (let at = 0; at < bytes; at += call) {
        yield file.write(data, at, Math.min(call, bytes - at));
        if (synced) yield file.sync();
      }
      yield file.close();
    },
    verify: (image) => assert.ok(image.readFile(FILE).equals(data), 'the file is wrong'),
  };
}

function reading(title: string, target: number, bytes: number, call: number): Workload {
  const into = Buffer.alloc(bytes, 1);
  return {
    title,
    target,
    moves: { bytes, way: 'read' },
    writes: false,
    prepare: (image) => image.put('/', [[FILE.slice(1), parts(bytes)]]),
    *run(files) {
      const file = (yield files.open(FILE, 'r')) as OpenFile;
      for (let at = 0; at < bytes; at += call) yield file.read(into, at, Math.min(call, bytes - at), null);
      yield file.close();
    },
    verify() {
      assert.ok(into.equals(content(0, bytes)), 'what was read is wrong');
      into.fill(1);
    },
  };
}

function randomReads(title: string, target: number, count: number, fileBytes: number): Workload {
  const call = 4 * KIB;
  const into = Buffer.alloc(count * call, 1);
  let state = 1;
  const positions = Array.from({ length: count }, () => {
    state = (state * 48271) % 0x7fffffff;
    return (state % (fileBytes / call)) * call;
  });
  return {
    title,
    target,
    moves: { bytes: into.length, way: 'read' },
    needsFastSeek: true,
    writes: false,
    prepare: (image) => image.put('/', [[FILE.slice(1), parts(fileBytes)]]),
    *run(files) {
      const file = (yield files.open(FILE, 'r')) as OpenFile;
      for (let i = 0; i < count; i++) yield file.read(into, i * call, call, positions[i]);
      yield file.close();
    },
    verify() {
      assert.ok(
        into.equals(Buffer.concat(positions.map((at) => content(at, call)))),
        'what was read is wrong',
      );
      into.fill(1);
    },
  };
}

function manyFiles(count: number, quickly: boolean): [create: Workload, list: Workload, remove: Workload] {
  const names = Array.from(
    { length: count },
    (_, i) => `sensor-reading-${String(i + 1).padStart(5, '0')}.csv`,
  );
  const paths = names.map((name) => `${DIRECTORY}/${name}`);
  const contents = names.map((_, i) => content(i * KIB, KIB));
  let sizes: [string, number][] = [];
  function fill(image: Image): void {
    image.mkdir(DIRECTORY);
    if (quickly) {
      using store = ImageStore.open(image.path, { mode: 'read-write' });
      using volume = mount(store);
      for (let i = 0; i < count; i++) volume.writeFile(paths[i], contents[i]);
      return;
    }
    image.put(
      DIRECTORY,
      names.map((name, i) => [name, [contents[i]]]),
    );
  }
  return [
    {
      title: 'Create 1,000 files of 1 KiB',
      target: 8.5,
      moves: { bytes: count * KIB, way: 'write' },
      writes: true,
      prepare: (image) => image.mkdir(DIRECTORY),
      *run(files) {
        for (let i = 0; i < count; i++) yield files.writeFile(paths[i], contents[i]);
      },
      verify: (image) =>
        assert.deepEqual(
          [...image.readDirectory(DIRECTORY)],
          names.map((name, i) => [name, contents[i]]),
        ),
    },
    {
      title: 'List them, and stat each',
      target: 0.3,
      writes: false,
      prepare: fill,
      *run(files) {
        sizes = [];
        for (const name of (yield files.readdir(DIRECTORY)) as string[]) {
          sizes.push([name, ((yield files.stat(`${DIRECTORY}/${name}`)) as { size: number }).size]);
        }
      },
      verify: () =>
        assert.deepEqual(
          sizes,
          names.map((name) => [name, KIB]),
        ),
    },
    {
      title: 'Delete the 1,000 files',
      target: 5.2,
      writes: true,
      prepare: fill,
      *run(files) {
        for (const path of paths) yield files.unlink(path);
      },
      verify: (image) => assert.equal(image.readDirectory(DIRECTORY).size, 0),
    },
  ];
}

/**
 * The nine workloads, at `scale` times their usual size. `quickly` has our driver fill the large directory:
 * mtools takes half a minute to find aliases for 1,000 such names, and far longer for more.
 */
export function workloads({ scale = 1, quickly = false } = {}): Workload[] {
  const [create, list, remove] = manyFiles(1000 * scale, quickly);
  return [
    writing('Write 16 MiB in 64 KiB calls', 8.1, 16 * MIB * scale, 64 * KIB),
    reading('Read 16 MiB in 64 KiB calls', 5.85, 16 * MIB * scale, 64 * KIB),
    writing('Write 4 MiB in 100-byte calls', 2.15, 4 * MIB * scale, 100),
    reading('Read 4 MiB in 100-byte calls', 1.55, 4 * MIB * scale, 100),
    writing('2,000 synced appends of 64 bytes', 5.9, 2000 * 64 * scale, 64, true),
    create,
    list,
    randomReads('2,000 random 4 KiB reads in 256 MiB', 4.2, 2000 * scale, 256 * MIB * scale),
    remove,
  ];
}
