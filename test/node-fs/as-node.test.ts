import { once } from 'node:events';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { describe, it } from 'vitest';
import { describeEachFacade } from '../behaviour/rig.ts';
import { called, expectAsNode, TIME } from './rig.ts';

const kind = (stats) => stats && [stats.isFile() ? stats.size : 'directory', stats.isSymbolicLink()];
const bytes = (length) => Buffer.alloc(length, '.');

/** `call` makes a call by its name, in one of the three forms. */
const PATH_PROGRAMS = [
  async (call, at) => kind(await call('lstat', at('/f'))),
  async (call, at) => kind(await call('lstat', at('/d'))),
  async (call, at) => kind(await call('stat', at('/f'), { bigint: true })),
  (call, at) => call('lstat', at('/no')),
  (call, at) => call('access', at('/f')),
  (call, at) => call('access', at('/no'), 4),
  (call, at) => call('readFile', at('/f')),
  (call, at) => call('readFile', at('/f'), 'hex'),
  (call, at) => call('writeFile', at('/g'), 'ff', 'hex'),
  (call, at) => call('writeFile', at('/f'), 'x', { flag: 'wx' }),
  (call, at) => call('appendFile', at('/f'), new Uint16Array([1, 2])),
  async (call, at) => (await call('readdir', at('/d'))).sort(),
  async (call, at) =>
    (await call('readdir', at('/d'), { withFileTypes: true })).map((e) => [e.name, e.isFile()]).sort(),
  (call, at) => call('mkdir', at('/x/y'), { recursive: true }),
  (call, at) => call('mkdir', at('/x'), 0o777),
  (call, at) => call('rename', at('/f'), at('/d/a')),
  (call, at) => call('copyFile', at('/f'), at('/g')),
  (call, at) => call('rm', at('/d'), { recursive: true }),
  (call, at) => call('rmdir', at('/d')),
  (call, at) => call('unlink', at('/f')),
  (call, at) => call('truncate', at('/f'), 2),
  async (call, at) => [await call('lutimes', at('/f'), TIME, TIME), (await call('stat', at('/f'))).mtime],
  (call, at) => call('realpath', at('/d/./sub/../a')),
  async (call, at) => Buffer.isBuffer(await call('realpath', at('/d/'), 'buffer')),
  (call, at) => call('realpath', at('/no')).catch((error) => error.code),
  (call, at) => call('readlink', at('/f')),
  (call, at) => call('readlink', at('/no')),
  (call, at) => call('readlink', at('/f/no')),
  (call, at) => call('symlink', 'anything', at('/f')),
  (call, at) => call('symlink', 'anything', at('/no/link')),
  (call, at) => call('link', at('/no'), at('/g')),
  (call, at) => call('link', at('/f'), at('/d')),
  (call, at) => call('chown', at('/f'), -1, -1),
  (call, at) => call('lchown', at('/no'), -1, -1),
  (call, at) => call('chown', at('/f'), 'root', 0),
  (call, at) => call('chmod', at('/f'), 0o444),
  async (call, at) => [await call('chmod', at('/f'), '400'), await call('chmod', at('/f'), 0o755)],
  (call, at) => call('chmod', at('/d'), 0o700),
  (call, at) => call('chmod', at('/no'), 0o644),
  (call, at) => call('chmod', at('/f'), 'rw'),
  (call, at) => call('chmod', at('/f'), -1),
  (call, at) => call('chmod', at('/f'), null),
  async (call, at) => {
    const made = [await call('mkdtemp', at('/d/tmp-')), await call('mkdtemp', at('/d/tmp-'), 'buffer')];
    for (const path of made) await call('rmdir', path);
    return made.map((path) => [typeof path, `${path}`.replace(/-\w{6}$/, '-XXXXXX')]);
  },
  (call, at) => call('mkdtemp', at('/no/tmp-')),
];

/** Node's `cpSync` has had other errors from version to version. */
const COPY_PROGRAMS = [
  (cp, at) => cp(at('/f'), at('/new/deep/g')),
  (cp, at) => cp(at('/f'), at('/d/a')),
  (cp, at) => cp(at('/f'), at('/d/a'), { force: false }),
  (cp, at) => cp(at('/f'), at('/d/a'), { force: false, errorOnExist: true }),
  (cp, at) => cp(at('/f'), at('/d/a'), { mode: 1 }),
  (cp, at) => cp(at('/f'), at('/f')),
  (cp, at) => cp(at('/f'), at('/d')),
  (cp, at) => cp(at('/d'), at('/f'), { recursive: true }),
  (cp, at) => cp(at('/d'), at('/e')),
  (cp, at) => cp(at('/d'), at('/d2'), { recursive: true }),
  (cp, at) => cp(at('/d/'), at('/empty/'), { recursive: true }),
  (cp, at) => cp(at('/d/sub'), at('/d'), { recursive: true }),
  (cp, at) => cp(at('/d'), at('/d/sub/x/y'), { recursive: true }),
  (cp, at) => cp(at('/d'), at('/e'), { recursive: true, filter: async (src) => !src.endsWith('sub') }),
  (cp, at) => cp(at('/d'), at('/e'), { recursive: true, filter: () => false }),
  (cp, at) => cp(at('/d'), at('/e'), { filter: true }),
  (cp, at) => cp(at('/d'), at('/e'), { recursive: 1 }),
  (cp, at) => cp(at('/no'), at('/e')),
  async (cp, at, { chmod }) => {
    await chmod(at('/f'), 0o444);
    await cp(at('/f'), at('/g'));
    await cp(at('/f'), at('/h'));
    await cp(at('/d/a'), at('/h'));
  },
  async (cp, at, { utimes, stat }) => {
    await utimes(at('/d/a'), TIME, TIME);
    await cp(at('/d'), at('/e'), { recursive: true, preserveTimestamps: true });
    return (await stat(at('/e/a'))).mtime;
  },
];

const DESCRIPTOR_CALLS = [
  ['read', () => [bytes(8), 1, 4, 2]],
  ['read', () => [bytes(8), 0, 8, null]],
  ['read', () => [bytes(8), 0, 8, 2n]],
  ['read', () => [bytes(8), 0, 8, -1]],
  ['read', () => [bytes(8), { offset: 2, position: 17 }]],
  ['read', () => [bytes(8)]],
  ['read', () => [bytes(8), 4, 5, 0]],
  ['readv', () => [[bytes(2), bytes(0), bytes(30), bytes(1)]]],
  ['readv', () => [[bytes(2), bytes(3)], 4]],
  ['readv', () => [['text']]],
  ['write', () => ['text']],
  ['write', () => ['text', 30]],
  ['write', () => ['ff00', null, 'hex']],
  ['write', () => [Buffer.from('abcd'), 1]],
  ['write', () => [Buffer.from('abcd'), 1, 2, 5]],
  ['write', () => [Buffer.from('abcd'), { length: 2, position: 1 }]],
  ['write', () => [Buffer.from('abcd'), null, null, null]],
  ['writev', () => [[Buffer.from('ab'), new Uint8Array([99])]]],
  ['writev', () => [[Buffer.from('ab'), Buffer.from('cd')], 3]],
  ['writev', () => [[]]],
  ['writev', () => [Buffer.from('ab')]],
  ['readFile', () => ['utf8']],
  ['writeFile', () => ['new']],
  ['appendFile', () => ['new']],
  ['ftruncate', () => [3]],
  ['ftruncate', () => []],
  ['fsync', () => []],
  ['fdatasync', () => []],
  ['fchmod', () => [0o444]],
  ['fchown', () => [-1, -1]],
];

const lines = async (source) => {
  const all = [];
  for await (const line of source) all.push(line);
  return all;
};

const HANDLE_PROGRAMS = [
  async (file) => (await file.read()).bytesRead,
  (file) => file.read({ buffer: bytes(4), position: 1 }),
  (file) => file.read(bytes(4), null),
  (file) => file.read(bytes(4), { length: 2 }),
  (file) => file.read(bytes(4), undefined, undefined, 3),
  (file) => file.read(new Uint16Array(2), 1, 3, 0),
  async (file) => (await file.read(new DataView(new ArrayBuffer(3)))).bytesRead,
  (file) => file.write('é', null, 'latin1'),
  (file) => file.write('text', undefined, 'utf16le'),
  (file) => file.write('text', 'utf8'),
  (file) => file.write(Buffer.from('abcd'), null),
  (file) => file.write(Buffer.from('abcd'), {}),
  (file) => file.write(Buffer.from('abcd'), undefined, undefined, 2),
  (file) => file.write(Buffer.alloc(0)),
  (file) => file.readv([bytes(2), new Uint8Array(2)], 1),
  (file) => file.writev([Buffer.from('a'), Buffer.from('b')], null),
  (file) => file.writeFile(Readable.from(['a', 'b'])),
  (file) => file.appendFile(['a', 'b']),
  (file) => file.truncate(-1),
  async (file) => kind(await file.stat({ bigint: true })),
  async (file) => [
    await file.write('x'),
    await file.utimes(TIME, TIME),
    await file.sync(),
    (await file.stat()).mtime,
  ],
  async (file) => [await file.chmod(0o444), await file.write('still open')],
  (file) => lines(file.readLines()),
  (file) => lines(file.readLines({ start: 2, end: 6 })),
  (file) => text(file.createReadStream({ start: 1, end: 3 })),
  async (file) => [await file.read(bytes(2)), await text(file.createReadStream({ autoClose: false }))],
  async (file) => [await text(file.createReadStream({ autoClose: false })), kind(await file.stat())],
  (file) => pipeline(['a', 'b', 'c'], file.createWriteStream({ start: 2 })),
  async (file) => [await pipeline(['a'], file.createWriteStream()), await file.stat()],
  (file) => text(file.readableWebStream({ type: 'bytes' })),
  (file, fs) => fs.promises.readFile(file, 'utf8'),
  (file, fs) => fs.promises.writeFile(file, 'x'),
  (file, fs) => called(fs.read, file.fd, bytes(3), 0, 3, 0),
  (file, fs) => text(fs.createReadStream(null, { fd: file })),
  async (file) => [await file.close(), file.fd, await file.close()],
];

const OTHER_PROGRAMS = [
  (fs, at) => Promise.all(['/f', '/no', '/\0'].map((path) => promisify(fs.exists)(at(path)))),
  (fs, at) => new Promise((resolve) => fs.exists(at('/f'), resolve)),
  (fs, at) => called(fs.realpath.native, at('/d/sub/..')),
  (fs, at) => fs.stat(at('/f')),
  (fs, at) => called(fs.unlink, at('/f')),
  (fs) => called(fs.fstat, 2 ** 29),
  (fs) => called(fs.close, 2 ** 29),
  (fs) => called(fs.fsync, 'one'),
  async (fs, at) => (await fs.promises.stat(at('/f'))) instanceof fs.Stats,
  async (fs, at) => (await fs.promises.readdir(at('/d'), { withFileTypes: true }))[0] instanceof fs.Dirent,
  async (fs, at) => (await lines(await fs.promises.opendir(at('/d')))).map(({ name }) => name).sort(),
  async (fs, at) => {
    const [dir] = await called(fs.opendir, at('/empty'));
    return [dir instanceof fs.Dir, dir.path, await called(dir.read.bind(dir)), await dir.close()];
  },
  async (fs, at) => {
    const fd = await promisify(fs.open)(at('/f'), 'r+');
    const results = [await promisify(fs.write)(fd, 'x'), await promisify(fs.read)(fd, bytes(2), 0, 2, 0)];
    await promisify(fs.close)(fd);
    return [results, await called(fs.fstat, fd).catch((error) => error.code)];
  },
  (fs, at) => pipeline(fs.createReadStream(at('/f'), { highWaterMark: 3 }), fs.createWriteStream(at('/g'))),
  (fs, at) => pipeline(['more'], new fs.WriteStream(at('/f'), { flags: 'a' })),
  (fs, at) => text(new fs.ReadStream(at('/f'), 'hex')),
  (fs, at) => text(fs.createReadStream(at('/no'))),
  async (fs, at) => {
    const stream = fs.createReadStream(at('/f'));
    const [fd] = await once(stream, 'open');
    return [stream instanceof fs.ReadStream, kind((await called(fs.fstat, fd))[0]), await text(stream)];
  },
  async (fs, at) => text(fs.createReadStream('ignored', { fd: (await called(fs.open, at('/f')))[0] })),
  async (fs, at) => (await fs.openAsBlob(at('/f'))).text(),
  (fs, at) => fs.promises.writeFile(at('/g'), Readable.from(['a', Buffer.from('b')])),
  (fs) => [fs.constants.O_RDWR, fs.promises.constants.R_OK],
];

const SYNC_PROGRAMS = [
  (fs, at) => ['/f', '/no'].map((path) => fs.existsSync(at(path))),
  (fs, at) => ['/f', '/no'].map((path) => kind(fs.statSync(at(path), { throwIfNoEntry: false }))),
  (fs, at) => fs.lstatSync(at('/no/deep'), { throwIfNoEntry: false }),
  (fs, at) => fs.realpathSync.native(at('/f')),
  (fs, at) => fs.cpSync(at('/d'), at('/e'), { recursive: true }),
  (fs, at) => {
    const dir = fs.opendirSync(at('/d/sub'));
    return [dir.readSync().name, dir.readSync(), dir.closeSync()];
  },
];

const FORMS = {
  promise:
    (fs) =>
    async (name, ...args) =>
      fs.promises[name](...args),
  callback:
    (fs) =>
    async (name, ...args) =>
      (await called(fs[name], ...args))[0],
  sync:
    (fs) =>
    async (name, ...args) =>
      fs[`${name}Sync`](...args),
};

// The codes to match are those of Linux.
describe.runIf(process.platform === 'linux')('nodeFs beside node:fs', () => {
  describeEachFacade('the same outcome', (rig) => {
    const forms = rig.facade === 'blocking' ? Object.keys(FORMS) : ['promise', 'callback'];
    async function compare(programs, adapt = (program) => program) {
      for (const program of programs) await expectAsNode(rig, adapt(program), `${program}`);
    }

    it.for(forms)('of the calls on a path, in the %s form', (form) =>
      compare(PATH_PROGRAMS, (program) => (fs, at) => program(FORMS[form](fs), at)),
    );

    it('of cp', () =>
      compare(COPY_PROGRAMS, (program) => (fs, at) => program(fs.promises.cp, at, fs.promises)));

    it.for(forms.slice(1))('of the calls on a descriptor, in the %s form', (form) =>
      compare(DESCRIPTOR_CALLS, ([name, makeArguments]) => async (fs, at) => {
        const [fd] = await called(fs.open, at('/f'), 'r+');
        const args = makeArguments();
        try {
          const result =
            form === 'sync' ? fs[`${name}Sync`](fd, ...args) : await called(fs[name], fd, ...args);
          return [result, args, await called(fs.readFile, fd)];
        } finally {
          await called(fs.close, fd);
        }
      }),
    );

    it('of the calls on a file handle', () =>
      compare(HANDLE_PROGRAMS, (program) => async (fs, at) => {
        const file = await fs.promises.open(at('/f'), 'r+');
        return program(file, fs).finally(() => file.close());
      }));

    it('of streams, directories and the rest', () => compare(OTHER_PROGRAMS));

    it.runIf(rig.facade === 'blocking')('of what has only a Sync form', () => compare(SYNC_PROGRAMS));
  });
});
