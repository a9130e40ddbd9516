import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { check, format } from 'sdcard-fs/blocking';
import { mountImageSync, openImageSync } from 'sdcard-fs/image';
import { run } from '../../src/cli/run.ts';
import { MIB } from '../support/images.ts';
import { scratchDirectory } from '../support/tools.ts';

function collector(isTTY) {
  const chunks = [];
  const write = (chunk, _, done) => {
    chunks.push(chunk);
    done();
  };
  return Object.assign(new Writable({ write }), { isTTY, bytes: () => Buffer.concat(chunks) });
}

/** Runs the command in this process. `typed` is what the user types, and makes every stream a terminal; `piped` is standard input otherwise. */
export async function command(
  args,
  { env = {}, typed, piped, signal = new AbortController().signal, stdout } = {},
) {
  const isTTY = typed !== undefined;
  const stdin = Object.assign(new PassThrough().end(typed ?? piped), { isTTY });
  const host = { stdin, stdout: stdout ?? collector(isTTY), stderr: collector(isTTY), env };
  const status = await run(args, host, signal);
  const bytes = host.stdout.bytes?.();
  return { status, bytes, stdout: String(bytes), stderr: String(host.stderr.bytes()) };
}

/** Writes `{ 'a/b.txt': content }` below a local directory. */
export function writeTree(top, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(top, name)), { recursive: true });
    writeFileSync(join(top, name), content);
  }
  return top;
}

/** The reverse of `writeTree`, for a local directory or a volume. */
export function readTree(top, fs = { readdir: readdirSync, readFile: readFileSync }) {
  const files = {};
  for (const entry of fs.readdir(top, { withFileTypes: true })) {
    const path = join(top, entry.name);
    if (entry.isFile()) files[entry.name] = fs.readFile(path, 'latin1');
    if (!entry.isDirectory()) continue;
    for (const [name, content] of Object.entries(readTree(path, fs)))
      files[`${relative(top, path)}/${name}`] = content;
  }
  return files;
}

/** A formatted image with `files` on it, in a scratch directory, and the command pointed at it. */
export function rig(files = {}, { target = '--image', size = 4 * MIB, ...options } = {}) {
  const home = scratchDirectory();
  const image = join(home, 'card.img');
  const onDevice = (work, openOptions) => {
    const device = openImageSync(image, openOptions);
    try {
      return work(device);
    } finally {
      device.close();
    }
  };
  const onVolume = (work, mountOptions) => {
    const volume = mountImageSync(image, mountOptions);
    try {
      return work(volume);
    } finally {
      volume.close();
    }
  };
  onDevice((device) => format(device, { table: 'none', ...options }), { size });
  onVolume((volume) => {
    for (const [name, content] of Object.entries(files)) {
      volume.mkdir(dirname(`/${name}`), { recursive: true });
      volume.writeFile(name, content);
    }
  });
  return {
    home,
    image,
    onVolume,
    local: (...names) => join(home, ...names),
    sd: (...args) => command([...args, target, image]),
    sdWith: (settings, ...args) => command([...args, target, image], settings),
    files: () => onVolume((volume) => readTree('/', volume), { readOnly: true }),
    problems: () => onDevice((device) => check(device).problems),
    digest: () => createHash('sha1').update(readFileSync(image)).digest('hex'),
    /** Replaces bytes of the image, found by their content, with as many others. */
    patch(from, to, encoding = 'latin1') {
      const bytes = readFileSync(image);
      const at = bytes.indexOf(Buffer.from(from, encoding));
      if (at < 0) throw new Error(`${from} is not in the image`);
      bytes.write(to, at, encoding);
      writeFileSync(image, bytes);
    },
  };
}

export function lines(text) {
  return text.split('\n').filter(Boolean);
}
