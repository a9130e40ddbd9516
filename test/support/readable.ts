// The first rule of a repair: whatever could be read before it can be read after it.
import assert from 'node:assert/strict';
import { check, mount } from 'sdcard-fs/blocking';

const MOST_DEPTH = 8;
const MOST_PATHS = 3000;
const MOST_BYTES = 4 << 20;
/** Problems whose repair gives a file another path. */
const RENAMING = ['half-moved', 'bad-name', 'duplicate-name', 'cross-link'];

/** Runs `action` as far as the damage lets it. */
function untilDamage(action) {
  try {
    action();
    return true;
  } catch (error) {
    if (!/^E[A-Z]+$/.test(error.code)) throw error;
    return false;
  }
}

function readFile(volume, path) {
  const parts = [];
  let whole = false;
  untilDamage(() => {
    using file = volume.open(path, 'r');
    const { size } = file.stat();
    whole = size <= MOST_BYTES && untilDamage(() => parts.push(file.readFile()));
    for (let at = 0; !whole && at < Math.min(size, MOST_BYTES); at += 512) {
      const part = Buffer.alloc(Math.min(512, size - at));
      file.read(part, 0, part.length, at);
      parts.push(part);
    }
  });
  return { bytes: Buffer.concat(parts), whole };
}

/** Each file that a read-only mount lists, as `{ bytes, whole }`, with as many bytes as can be read. */
export function readableFiles(device) {
  const files = new Map();
  untilDamage(() => {
    using volume = mount(device, { readOnly: true });
    const directories = [''];
    for (const directory of directories) {
      untilDamage(() => {
        for (const entry of volume.opendir(directory || '/')) {
          const path = `${directory}/${entry.name}`;
          if (files.has(path) || files.size + directories.length > MOST_PATHS) continue;
          if (!entry.isDirectory()) files.set(path, readFile(volume, path));
          else if (path.split('/').length <= MOST_DEPTH) directories.push(path);
        }
      });
    }
  });
  return files;
}

function commonStart(bytes, other) {
  const end = bytes.findIndex((byte, at) => byte !== other[at]);
  // A stray link leads into other data, whose first bytes may agree by chance.
  return end < 0 ? bytes : bytes.subarray(0, end - (end % 512));
}

/** Of a file that breaks off, the part counts that agrees with `truth`, the files before the damage. */
export function assertNothingLost(before, after, problems, truth = new Map()) {
  const renames = problems.some(({ kind }) => RENAMING.includes(kind));
  for (const [path, { bytes, whole }] of before) {
    const owed = whole ? bytes : commonStart(bytes, truth.get(path)?.bytes ?? []);
    if (!whole && owed.length === 0) continue;
    const holds = (file) => file?.bytes.subarray(0, owed.length).equals(owed);
    const kept = holds(after.get(path)) || (renames && (!owed.length || [...after.values()].some(holds)));
    assert.ok(kept, `the repair lost ${JSON.stringify(path)}, of which ${owed.length} bytes could be read`);
  }
}

/** `check` with `repair`, which must lose nothing. `files` is what can be read after it. */
export function repairWithoutLoss(device, options = {}, truth = undefined) {
  const before = readableFiles(device);
  const result = check(device, { repair: true, ...options });
  const files = readableFiles(device);
  assertNothingLost(before, files, result.problems, truth);
  return { ...result, files };
}
