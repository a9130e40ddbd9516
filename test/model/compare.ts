// Takes the same steps on a volume and on node:fs, and fails at the first difference.
import { fstatSync, mkdtempSync, readdirSync, rmSync, statSync, unlinkSync, writeSync } from 'node:fs';
import * as hostFs from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect, isDeepStrictEqual } from 'node:util';
import { STEPS } from './steps.ts';

async function outcome(side, step) {
  try {
    return { result: await STEPS[step.kind][2](side, step) };
  } catch (error) {
    if (!error.code) throw error;
    return { code: error.code };
  }
}

function same(ours, theirs, when) {
  if (isDeepStrictEqual(ours, theirs)) return;
  throw new Error(`${when}: the volume gave ${inspect(ours)} and node:fs ${inspect(theirs)}`);
}

function statOf(path) {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

function isOpen(host, path, test = () => true) {
  const ino = statOf(path)?.ino;
  return host.handles.some(
    (opened) => opened?.fd >= 0 && fstatSync(opened.fd).ino === ino && test(opened.fd),
  );
}

function isWritable(fd) {
  try {
    return writeSync(fd, Buffer.alloc(0)) === 0;
  } catch {
    return false;
  }
}

const replacesContent = ({ kind, flag }) => kind === 'copyFile' || flag === 'w';
const isOntoItself = (host, { path, from }) =>
  from && statOf(host.at(from))?.ino === statOf(host.at(path))?.ino;

/** Whether the step, if nothing else is wrong with it, deletes an open file or replaces one that is being written. */
function hitsOpenFile(host, step) {
  const path = host.at(step.path);
  if (['unlink', 'rmdir', 'rm'].includes(step.kind)) return isOpen(host, path);
  if (!(step.kind === 'rename' || replacesContent(step)) || isOntoItself(host, step)) return false;
  return isOpen(host, path, (fd) => isWritable(fd) || fstatSync(fd).isDirectory());
}

/** A documented difference: Node rewrites a file under its readers, and we leave them the old one. */
function detachReaders(host, step) {
  if (!replacesContent(step) || isOntoItself(host, step) || !isOpen(host, host.at(step.path))) return;
  unlinkSync(host.at(step.path));
}

/** A documented difference: we say what is wrong with the name before a final slash, and Linux goes by the call. */
function isFinalSlashFault(host, { path, from }, { code }) {
  const before = (each) => (each?.endsWith('/') ? statOf(host.at(each.slice(0, -1))) : undefined);
  if (code === 'EEXIST') return before(path)?.isDirectory();
  return code === 'ENOTDIR' && (before(path)?.isFile() || before(from)?.isFile());
}

function isLeftOut(host, step) {
  const isDirectory = (path) => statOf(host.at(path))?.isDirectory();
  // libuv deletes the destination when it finds that the source is a directory.
  if (step.kind === 'copyFile') return isDirectory(step.from);
  if (step.kind !== 'rm' || !step.recursive || !isDirectory(step.path)) return false;
  // Node removes the children by their paths, which break if they lead through the tree itself.
  if (step.path.includes('/../')) return true;
  // How much of a tree is gone when an open file is met depends on the order of its entries.
  const top = host.at(step.path);
  return readdirSync(top, { recursive: true }).some((name) => isOpen(host, `${top}/${name}`));
}

async function snapshot({ fs, at }) {
  const tree = {};
  for (const name of (await fs.readdir(at('/'), { recursive: true })).sort()) {
    const path = at(`/${name}`);
    tree[name] = (await fs.stat(path)).isDirectory() ? 'directory' : await fs.readFile(path);
  }
  return tree;
}

/** `mount` mounts the one device that the run uses. `tally` collects the codes met and the kinds of step that succeeded. */
export async function compareWithNode(steps, mount, overlaps, tally) {
  const root = mkdtempSync(join(tmpdir(), 'sdcard-fs-model-'));
  const host = { fs: hostFs, at: (path) => root + path, handles: [] };
  const ours = { fs: await mount(), at: (path) => path, handles: [], overlaps };
  ours.remount = async () => {
    await ours.fs.close();
    ours.fs = await mount();
  };
  try {
    for (const [index, step] of steps.entries()) {
      if (isLeftOut(host, step)) continue;
      const busy = hitsOpenFile(host, step);
      const got = await outcome(ours, step);
      const when = `step ${index}, ${step.kind}`;
      if (busy && !got.code) throw new Error(`${when}: an open file was deleted or replaced`);
      if (!(busy && got.code === 'EBUSY')) {
        if (!got.code) detachReaders(host, step);
        const expected = await outcome(host, step);
        if (!(expected.code && isFinalSlashFault(host, step, got))) same(got, expected, when);
      }
      tally.add(got.code ?? step.kind);
    }
    const expected = await snapshot(host);
    same(await snapshot(ours), expected, 'at the end');
    await ours.remount();
    same(await snapshot(ours), expected, 'after mounting again');
  } finally {
    for (const opened of host.handles) await opened?.close();
    rmSync(root, { recursive: true });
    await ours.fs.close();
  }
}
