import { format, mount } from 'sdcard-fs/blocking';
import { MemoryDevice } from 'sdcard-fs/sim';
import { expect, it } from 'vitest';
import { codeOf, describeOnBoards, inVm, rig } from './boards.ts';

const GIB = 2 ** 30;

// The interpreter would take minutes to walk this chain.
it('refuses the write that would make a log 4 GiB, which its entry would store as 0', () => {
  const store = new MemoryDevice((5 * GIB) / 512);
  format(store, { type: 'fat32', clusterSize: 32768 });
  const prepared = mount(store);
  const big = prepared.open('/log', 'w');
  big.truncate(4 * GIB - 1024);
  prepared.close();
  const { run, connect, advance } = rig(inVm, { store });
  connect();
  run('var log = volume.open("/log", "a"), block = new Uint8Array(512); log.write(block); 0');
  expect(codeOf(() => run('log.write(block)'))).toBe('EFBIG');
  run('var row = "x".repeat(256); log.write(row)');
  expect(codeOf(() => run('log.write(row)'))).toBe('EFBIG');
  run('var code; log.write(row, (error) => { code = error.code; })');
  advance(100);
  expect(run('code')).toBe('EFBIG');
  run('volume.close()');
  const volume = mount(store, { readOnly: true });
  expect(volume.stat('/log').size).toBe(4 * GIB - 256);
  volume.close();
});

describeOnBoards('an open file', (start) => {
  it('takes Infinity for too large, and not for invalid', () => {
    const { run, connect } = rig(start);
    connect();
    run('var log = volume.open("/log", "w+"); log.write("a")');
    for (const call of ['truncate(Infinity)', 'preallocate(Infinity)', 'write("b", Infinity)']) {
      expect(
        codeOf(() => run(`log.${call}`)),
        call,
      ).toBe('EFBIG');
    }
    expect(run('log.read(new Uint8Array(1), 0, 1, Infinity).bytesRead')).toBe(0);
    expect(codeOf(() => run('log.truncate(0.5)'))).toBe('EINVAL');
    expect(run('log.close(); volume.readFile("/log", "utf8")')).toBe('a');
  });

  it.each([0, 1, 2, 3])('calls back after a write with %i arguments left undefined', (count) => {
    const { run, connect, advance } = rig(start);
    connect();
    run('var log = volume.open("/log", "w"), written; log.write("a")');
    run(
      `log.write("bc", ${'undefined, '.repeat(count)} (error, result) => { written = result.bytesWritten; })`,
    );
    advance(100);
    expect(run('[written, volume.readFile("/log", "utf8")]')).toEqual([2, 'abc']);
  });

  it('is forgotten once it has been read and closed, even while a log has rows to sync', () => {
    const { run, connect } = rig(start);
    connect();
    run('for (var i = 0; i < 8; i++) volume.writeFile("/" + i, "x")');
    run('var log = volume.open("/log", "a"); log.write("row")');
    const read = (name) => run(`volume.open("/${name}").close()`);
    // The build shortens the names of the driver's lists.
    const remembered = () =>
      run(
        'Object.values(Object.values(volume).find((part) => typeof part === "object")).filter(Array.isArray).map((list) => list.length)',
      );
    for (const name of [0, 1, 2]) read(name);
    const before = remembered();
    for (const name of [3, 4, 5, 6, 7]) read(name);
    expect(remembered()).toEqual(before);
    expect(run('log.close(); volume.readFile("/log", "utf8")')).toBe('row');
  });
});
