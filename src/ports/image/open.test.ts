// Device nodes, on a stand-in for the system: a test cannot count on having a disk to spare.
import { constants } from 'node:fs';
import { afterEach, expect, it, vi } from 'vitest';
import { runBlocking } from '../../io/run.ts';
import { openImageFile } from './open.ts';

const systemError = (code) => Object.assign(new Error(`${code}: failed`), { code });

function standIn(kind, blockCount, overrides = {}) {
  const is = (asked) => () => asked === kind;
  return {
    stat: () => ({
      dev: 1n,
      ino: 1n,
      size: 0n,
      isFile: is('file'),
      isDirectory: is('directory'),
      isBlockDevice: is('block'),
      isCharacterDevice: is('character'),
    }),
    open: vi.fn(() => 3),
    read: (_, bytes, position) => Math.max(0, Math.min(bytes.length, blockCount * 512 - position)),
    close: vi.fn(),
    ...overrides,
  };
}

function blocksOf(platform, system, options = {}) {
  vi.spyOn(process, 'platform', 'get').mockReturnValue(platform);
  const file = runBlocking(openImageFile(system, 'reader', options));
  runBlocking(file.close());
  return file.blockCount;
}

afterEach(() => vi.restoreAllMocks());

it.each([0, 1, 62_333_952, 2 ** 32])('finds the size of a disk of %i blocks', (blockCount) => {
  expect(blocksOf('linux', standIn('block', blockCount))).toBe(blockCount);
});

it('finds the size of a raw disk that fails reads past its end', () => {
  const read = (_, bytes, position) => {
    if (position >= 1000 * 512) throw systemError('EIO');
    return bytes.length;
  };
  expect(blocksOf('darwin', standIn('character', 0, { read }))).toBe(1000);
  expect(() => blocksOf('linux', standIn('block', 0, { read }))).toThrow(/^EIO: reader/);
});

it('asks Linux for a disk to itself, unless it only reads', () => {
  const system = standIn('block', 8);
  blocksOf('linux', system);
  blocksOf('linux', system, { readOnly: true });
  const flags = system.open.mock.calls.map((call) => call[1]);
  expect(flags).toEqual([constants.O_RDWR | constants.O_EXCL, constants.O_RDONLY]);
});

it('has macOS lock an image as it opens it, unless its file system has no locks', () => {
  const refusingLocks = (code) => (_, flags) => {
    if (flags & 0x20) throw systemError(code);
    return 3;
  };
  const open = (code) => blocksOf('darwin', standIn('file', 0, { open: refusingLocks(code) }));
  expect(() => open('EAGAIN')).toThrow(/^EBUSY.*another program/);
  expect(open('ENOTSUP')).toBe(0);
});

it.each([
  ['EBUSY', /unmount its partitions/],
  ['EACCES', /permission is denied/],
  ['EROFS', /write-protected/],
])('explains %s', (code, message) => {
  const open = () => {
    throw systemError(code);
  };
  expect(() => blocksOf('linux', standIn('block', 8, { open }))).toThrow(message);
});

it.each(['pipe', 'character'])('refuses a %s on Linux without opening it', (kind) => {
  const system = standIn(kind, 8);
  expect(() => blocksOf('linux', system)).toThrow(/neither a file nor a disk/);
  expect(system.open).not.toHaveBeenCalled();
});

it('refuses and closes a device that never ends', () => {
  const system = standIn('character', Number.POSITIVE_INFINITY);
  expect(() => blocksOf('darwin', system)).toThrow(/has no end/);
  expect(system.close).toHaveBeenCalledOnce();
});

it('removes a new image that could not be given its size', () => {
  const truncate = () => {
    throw systemError('EFBIG');
  };
  const system = standIn('file', 0, { truncate, unlink: vi.fn() });
  expect(() => blocksOf('linux', system, { size: 2 ** 40 })).toThrow(/^EFBIG/);
  expect(system.unlink).toHaveBeenCalledWith('reader');
});
