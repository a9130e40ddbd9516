// How files behave, and which errors they give, under both drivers.
//
// Each case gets an empty blocking volume and the result of `caseTools()`. Cases and tools are sent
// elsewhere as source text, so they refer to nothing outside themselves and keep to what Espruino can parse.

export function caseTools() {
  const t = {};
  t.equal = (actual, expected) => {
    const got = JSON.stringify(actual);
    const wanted = JSON.stringify(expected);
    if (got !== wanted) throw new Error(`expected ${wanted}, got ${got}`);
  };
  t.fails = (code, action) => {
    let got = 'no error';
    try {
      action();
    } catch (error) {
      got = error.code || error.message;
    }
    t.equal(got, code);
  };
  /** Compares names in any order. */
  t.names = (actual, expected) => {
    t.equal(actual.length, expected.length);
    for (const name of expected) t.equal([name, actual.indexOf(name) >= 0], [name, true]);
  };
  /** The bytes from `start` on of an endless pattern in which nearby blocks differ. */
  t.bytes = (length, start) => {
    const bytes = new Uint8Array(length);
    for (let i = 0; i < length; i++) bytes[i] = (start + i) % 251;
    return bytes;
  };
  t.sameBytes = (actual, expected) => {
    t.equal(actual.length, expected.length);
    for (let i = 0; i < expected.length; i++) {
      if (actual[i] !== expected[i]) throw new Error(`byte ${i} is ${actual[i]}, not ${expected[i]}`);
    }
  };
  return t;
}

export const CASES = {
  'writes a file and reads it back': (volume, t) => {
    volume.writeFile('/hello.txt', 'hello');
    t.equal(volume.readFile('/hello.txt', 'utf8'), 'hello');
    t.sameBytes(volume.readFile('hello.txt'), [104, 101, 108, 108, 111]);
  },

  'keeps sizes around a block': (volume, t) => {
    for (const size of [0, 1, 511, 512, 513, 1500]) {
      volume.writeFile(`/f${size}`, t.bytes(size, size));
      t.equal(volume.stat(`/f${size}`).size, size);
      t.sameBytes(volume.readFile(`/f${size}`), t.bytes(size, size));
    }
  },

  'replaces a file with a shorter one': (volume, t) => {
    volume.writeFile('/a', t.bytes(1200, 0));
    volume.writeFile('/a', 'short');
    t.equal(volume.readFile('/a', 'utf8'), 'short');
    t.names(volume.readdir('/'), ['a']);
  },

  'appends to a missing, an empty and a filled file': (volume, t) => {
    volume.appendFile('/log.csv', '');
    t.equal(volume.stat('/log.csv').size, 0);
    volume.appendFile('/log.csv', t.bytes(500, 0));
    volume.appendFile('/log.csv', t.bytes(100, 500));
    t.sameBytes(volume.readFile('/log.csv'), t.bytes(600, 0));
  },

  'keeps the case of a name and ignores it in lookups': (volume, t) => {
    const names = ['UPPER.TXT', 'lower.txt', 'Mixed.Txt', 'A long name, with spaces.json', '.hidden'];
    for (const name of names) volume.writeFile(name, name);
    t.names(volume.readdir('/'), names);
    for (const name of names) t.equal(volume.readFile(name.toUpperCase(), 'utf8'), name);
  },

  'stores Unicode names': (volume, t) => {
    const names = ['Größe.txt', 'данные.csv', '日本語', 'Smiley 😀.txt'];
    for (const name of names) volume.writeFile(name, 'x');
    t.names(volume.readdir('/'), names);
    for (const name of names) t.equal(volume.stat(name).size, 1);
  },

  'tells apart many names that start alike': (volume, t) => {
    for (let i = 0; i < 14; i++) volume.writeFile(`sensor-reading-${i}.csv`, `row ${i}`);
    t.equal(volume.readdir('/').length, 14);
    for (let i = 0; i < 14; i++) t.equal(volume.readFile(`sensor-reading-${i}.csv`, 'utf8'), `row ${i}`);
  },

  'refuses a name that FAT cannot hold': (volume, t) => {
    for (const name of ['a?', 'a*b', 'a:b', '<a>', 'a|b', 'a"b', 'a\tb']) {
      t.fails('EINVAL', () => volume.writeFile(name, 'x'));
    }
    t.fails('EINVAL', () => volume.mkdir('what?'));
    let long = '';
    while (long.length < 256) long += 'n';
    t.fails('ENAMETOOLONG', () => volume.writeFile(long, 'x'));
    t.names(volume.readdir('/'), []);
  },

  'makes, lists and removes directories': (volume, t) => {
    volume.mkdir('/logs');
    volume.mkdir('/logs/2030');
    volume.writeFile('/logs/2030/jan.csv', '1');
    t.names(volume.readdir('/logs'), ['2030']);
    t.equal(volume.readFile('/logs/./2030/../2030//jan.csv', 'utf8'), '1');
    t.equal([volume.stat('/logs').isDirectory(), volume.stat('/logs').isFile()], [true, false]);
    t.equal(volume.stat('/logs/2030/jan.csv').isFile(), true);
    t.fails('ENOTEMPTY', () => volume.rmdir('/logs/2030'));
    volume.unlink('/logs/2030/jan.csv');
    volume.rmdir('/logs/2030');
    volume.rmdir('/logs');
    t.names(volume.readdir('/'), []);
  },

  "gives Node's codes for paths that do not fit the call": (volume, t) => {
    volume.mkdir('/d');
    volume.writeFile('/f', 'x');
    t.fails('ENOENT', () => volume.readFile('/missing'));
    t.fails('ENOENT', () => volume.stat(''));
    t.fails('ENOENT', () => volume.writeFile('/missing/f', 'x'));
    t.fails('ENOENT', () => volume.unlink('/missing'));
    t.fails('ENOENT', () => volume.rename('/missing', '/g'));
    t.fails('ENOTDIR', () => volume.readdir('/f'));
    t.fails('ENOTDIR', () => volume.stat('/f/g'));
    t.fails('ENOTDIR', () => volume.rmdir('/f'));
    t.fails('EISDIR', () => volume.readFile('/d'));
    t.fails('EISDIR', () => volume.writeFile('/d', 'x'));
    t.fails('EISDIR', () => volume.unlink('/d'));
    t.fails('EEXIST', () => volume.mkdir('/D'));
    t.fails('EEXIST', () => volume.open('/f', 'wx'));
  },

  'renames, moves and replaces': (volume, t) => {
    volume.mkdir('/d');
    volume.writeFile('/a', 'A');
    volume.writeFile('/d/b', 'B');
    volume.rename('/a', '/A longer name');
    volume.rename('/a longer name', '/a LONGER name');
    t.names(volume.readdir('/'), ['d', 'a LONGER name']);
    volume.rename('/a longer name', '/d/b');
    t.equal(volume.readFile('/d/b', 'utf8'), 'A');
    volume.mkdir('/e');
    volume.rename('/d', '/e/moved');
    t.equal(volume.readFile('/e/moved/b', 'utf8'), 'A');
    t.names(volume.readdir('/'), ['e']);
    t.fails('EINVAL', () => volume.rename('/e', '/e/moved/inside'));
  },

  'reads and writes at a position, or at its own': (volume, t) => {
    const file = volume.open('/f', 'w+');
    t.equal(file.write(t.bytes(1100, 0)).bytesWritten, 1100);
    file.write(t.bytes(20, 90), 5, 10, 507);
    file.write('end');
    const into = new Uint8Array(14);
    t.equal(file.read(into, 1, 12, 506).bytesRead, 12);
    t.sameBytes(into, [0, 4, 95, 96, 97, 98, 99, 100, 101, 102, 103, 104, 15, 0]);
    t.equal(file.read(into, 0, 14, 1100).bytesRead, 3);
    t.equal(file.read(into, 0, 14, null).bytesRead, 0);
    t.equal(file.stat().size, 1103);
    file.close();
  },

  'writes across clusters in small parts': (volume, t) => {
    const size = Math.min(volume.statfs().bsize, 4096) * 2 + 300;
    const writer = volume.open('/f', 'w');
    for (let at = 0; at < size; at += 300) writer.write(t.bytes(300, at));
    writer.close();
    const reader = volume.open('/f', 'r');
    const into = new Uint8Array(300);
    for (let at = 0; at < size; at += 300) {
      t.equal(reader.read(into, 0, 300, null).bytesRead, 300);
      t.sameBytes(into, t.bytes(300, at));
    }
    reader.close();
  },

  'fills gaps with zeros, never with old data': (volume, t) => {
    const file = volume.open('/f', 'w+');
    file.write(t.bytes(900, 1));
    file.truncate(2);
    file.truncate(400);
    file.write('!', 800);
    file.close();
    const expected = new Uint8Array(801);
    expected.set([1, 2]);
    expected[800] = 33;
    t.sameBytes(volume.readFile('/f'), expected);
  },

  'obeys the flags of open': (volume, t) => {
    t.fails('ENOENT', () => volume.open('/f', 'r+'));
    volume.writeFile('/f', 'one');
    const appender = volume.open('/f', 'a');
    appender.write('two', 0);
    t.fails('EBADF', () => appender.read(new Uint8Array(1), 0, 1, 0));
    appender.close();
    const reader = volume.open('/f', 'r');
    t.fails('EBADF', () => reader.write('x'));
    t.equal(reader.readFile('utf8'), 'onetwo');
    reader.close();
    volume.open('/f', 'w').close();
    t.equal(volume.stat('/f').size, 0);
  },

  'shows two handles the same data': (volume, t) => {
    const writer = volume.open('/f', 'w');
    const reader = volume.open('/F', 'r');
    writer.write('unsynced');
    t.equal(reader.readFile('utf8'), 'unsynced');
    t.equal(volume.stat('/f').size, 8);
    writer.sync();
    writer.close();
    reader.close();
  },

  'will not delete or replace an open file': (volume, t) => {
    volume.writeFile('/other', 'other');
    const file = volume.open('/f', 'w');
    file.write('kept');
    t.fails('EBUSY', () => volume.unlink('/f'));
    t.fails('EBUSY', () => volume.rename('/other', '/f'));
    t.fails('EBUSY', () => volume.writeFile('/f', 'new'));
    volume.rename('/f', '/g');
    file.write('!');
    file.close();
    t.equal(volume.readFile('/g', 'utf8'), 'kept!');
    volume.unlink('/g');
  },

  'counts free space, and gets it back': (volume, t) => {
    const before = volume.statfs();
    const file = volume.open('/f', 'w');
    file.preallocate(before.bsize * 3);
    file.write('x');
    t.equal([file.stat().size, volume.statfs().bfree], [1, before.bfree - 3]);
    file.close();
    t.equal(volume.statfs().bfree, before.bfree - 1);
    volume.unlink('/f');
    volume.sync();
    t.equal(volume.statfs().bfree, before.bfree);
  },

  'closes more than once, and is then of no use': (volume, t) => {
    const closed = volume.open('/a', 'w');
    closed.close();
    closed.close();
    t.fails('EBADF', () => closed.write('x'));
    const left = volume.open('/b', 'w');
    left.write('x');
    volume.close();
    volume.close();
    t.fails('EBADF', () => left.write('x'));
    t.fails('EBADF', () => volume.readdir('/'));
    left.close();
  },
};
