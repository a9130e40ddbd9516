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
  if (bytes.equals(other.subarray(0, bytes.length))) return bytes;
  const end = bytes.findIndex((byte, at) => byte !== other[at]);
  // A stray link leads into other data, whose first bytes may agree by chance.
  return end < 0 ? bytes : bytes.subarray(0, end - (end % 512));
}

/** Of a file that is in `truth`, as it was before the damage, the part counts that still agrees with it. */
export function assertNothingLost(before, after, problems, truth = new Map()) {
  const renames = problems.some(({ kind }) => RENAMING.includes(kind));
  for (const [path, { bytes, whole }] of before) {
    const readable = truth.has(path) ? commonStart(bytes, truth.get(path).bytes) : bytes;
    // The damage made up this path, out of junk or as a second way to a file. Only a file's data counts.
    const isMadeUp = truth.size > 0 && !truth.has(path);
    if (isMadeUp && ![...truth.values()].some((file) => file.bytes.includes(readable))) continue;
    if (readable.length === 0 ? !whole || bytes.length > 0 || isMadeUp : !whole && !truth.has(path)) continue;
    const holds = (file) => file?.bytes.subarray(0, readable.length).equals(readable);
    const mayMove = renames || isMadeUp;
    const kept = holds(after.get(path)) || (mayMove && (!readable.length || [...after.values()].some(holds)));
    assert.ok(
      kept,
      `the repair lost ${JSON.stringify(path)}, of which ${readable.length} bytes could be read`,
    );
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
