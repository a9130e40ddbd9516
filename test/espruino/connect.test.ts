import { format } from 'sdcard-fs/blocking';
import { MemoryDevice } from 'sdcard-fs/sim';
import { expect, it } from 'vitest';
import { CONNECT, codeOf, describeOnBoards, formattedStore, rig } from './boards.ts';

describeOnBoards('connect', (start) => {
  it('names a bad argument before it touches the bus', () => {
    const { run, connect, wires } = rig(start);
    expect(() => run(`${CONNECT}(SPI1)`)).toThrow('EINVAL: connect takes an SPI bus and a pin');
    expect(() => run(`${CONNECT}(D31, SPI1)`)).toThrow('EINVAL: connect takes an SPI bus and a pin');
    expect(() => connect('baud: 1000000')).toThrow('EINVAL: baud is none of sck, miso');
    expect(() => connect('maxHz: 4')).toThrow('EINVAL: maxHz');
    expect(() => connect('maxHz: NaN')).toThrow('EINVAL: maxHz');
    expect(() => connect('restore: 1')).toThrow('EINVAL: restore');
    expect(() => connect('crc: 1')).toThrow('EINVAL: crc');
    expect(() => connect('crc: () => 0')).toThrow('EINVAL: crc');
    expect(wires.calls).toEqual({ setup: 0, send: 0 });
  });

  it('starts slowly, and then sets the bus up once, with its pins', () => {
    const { run, connect, wires } = rig(start);
    const rates = new Set();
    wires.onSend = () => rates.add(wires.settings.baud);
    connect('maxHz: 8000000');
    run('volume.writeFile("a", "text")');
    expect([...rates]).toEqual([250_000, 8_000_000]);
    expect(wires.calls.setup).toBe(2);
    expect(wires.settings).toEqual({ baud: 8_000_000, mode: 0, sck: 'D28', miso: 'D30', mosi: 'D29' });
  });

  it('says why a card has no volume for it', () => {
    const store = new MemoryDevice(1 << 15);
    const { connect } = rig(start, { store });
    expect(connect).toThrow('EMEDIUMTYPE: the card has no FAT volume');
    format(store, { type: 'exfat' });
    expect(connect).toThrow('EMEDIUMTYPE: the card has exFAT, not FAT');
  });

  it('only reads a card that is shorter than its volume', () => {
    const { run, connect } = rig(start, { store: shortened(formattedStore(8000), 4096) });
    connect();
    expect(run('volume.readdir("/")')).toEqual([]);
    expect(codeOf(() => run('volume.mkdir("d")'))).toBe('EROFS');
  });

  it('tells that the volume was not closed', () => {
    const { run, connect } = rig(start);
    connect();
    expect(run('volume.writeFile("a", "text"); volume.unclean')).toBe(false);
    run('volume = undefined');
    connect();
    expect(run('[volume.unclean, volume.readFile("a", "utf8")]')).toEqual([true, 'text']);
  });
});

function shortened(store, blockCount) {
  return { blockCount, read: store.read.bind(store), write: store.write.bind(store) };
}

describeOnBoards('a volume', (start) => {
  it('refuses what it would otherwise get wrong, and changes nothing', () => {
    const { run, connect, card } = rig(start);
    connect();
    run('volume.writeFile("a", "kept"); var file = volume.open("a", "r+"), bytes = new Uint8Array(4); 0');
    const { blocksWritten } = card.stats;
    for (const call of [
      'volume.writeFile("b", "x", { flag: "a" })',
      'volume.writeFile("b", 21.5)',
      'volume.appendFile("b", new Uint16Array(2))',
      'volume.readFile("a", "hex")',
      'volume.mkdir("c/d", { recursive: true })',
      'volume.stat(7)',
      'volume.rename("a")',
      'volume.open("a", "rw")',
      'file.write([1, 2])',
      'file.write(bytes, 2, 3)',
      'file.write(bytes, -1)',
      'file.write(bytes, 5)',
      'file.write(bytes, { position: 0 })',
      'file.write("x", -1)',
      'file.write("x", "1")',
      'file.read(bytes, 0, 5, 0)',
      'file.read(-4)',
      'file.truncate(1.5)',
    ]) {
      expect([call, codeOf(() => run(call))]).toEqual([call, 'EINVAL']);
    }
    expect(run('file.write(bytes, 4, 0).bytesWritten + file.read(bytes, 0, 0).bytesRead')).toBe(0);
    expect(run('file.close(); [volume.readdir("/"), volume.readFile("a", "utf8")]')).toEqual([['a'], 'kept']);
    expect(card.stats.blocksWritten).toBe(blocksWritten);
  });

  it('gives errors a code and a path', () => {
    const { run, connect } = rig(start);
    connect();
    const caught =
      'var e; try { volume.stat("/a/b") } catch (error) { e = error } [e instanceof Error, e.code, e.path]';
    expect(run(caught)).toEqual([true, 'ENOENT', '/a/b']);
  });

  it('stamps a file with the time of the board', () => {
    const { run, connect } = rig(start);
    connect();
    run('Date.now = () => 1900000001234.5; 0');
    run('volume.writeFile("a", "text")');
    expect(run('volume.stat("a")')).toEqual({
      size: 4,
      dir: false,
      attributes: 0x20,
      mtimeMs: 1_900_000_000_000,
    });
  });
});
