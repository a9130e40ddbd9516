// A world is one state that a card may be in: a map from each path to a node.
//
// A directory's node is `{}`. A file's has `versions`: its content when it was last made durable, then after
// each change since. A node with `optional` may be gone.

export function isWithin(path, top) {
  return path === top || path.startsWith(`${top}/`);
}

export function latest(node) {
  return node.versions.at(-1);
}

export function durable(node) {
  return node.versions ? { ...node, versions: [latest(node)] } : node;
}

/** Every path on a volume, with a file's bytes or `null` for a directory. */
export function snapshot(volume) {
  const found = new Map();
  for (const entry of volume.readdir('/', { recursive: true, withFileTypes: true })) {
    const path = `${entry.parentPath.replace(/\/$/, '')}/${entry.name}`;
    if (found.has(path)) throw new Error(`${path} is listed twice`);
    found.set(path, entry.isDirectory() ? null : volume.readFile(path));
  }
  return found;
}

/** The world that holds just what a snapshot does. */
export function worldOf(found) {
  return new Map([...found].map(([path, bytes]) => [path, bytes ? { versions: [bytes] } : {}]));
}

/** Each byte must be one that was written there. For a file that only grows, that makes it a prefix. */
function contentFault(versions, bytes) {
  if (versions.some((version) => version.equals(bytes))) return undefined;
  const sizes = versions.map((version) => version.length);
  if (bytes.length < Math.min(...sizes) || bytes.length > Math.max(...sizes)) {
    return `has ${bytes.length} bytes, not ${sizes.join(' or ')}`;
  }
  const at = bytes.findIndex((byte, index) => !versions.some((version) => version[index] === byte));
  return at < 0 ? undefined : `has a wrong byte at ${at}`;
}

function faultIn(world, found) {
  for (const path of found.keys()) if (!world.has(path)) return `${path} should not be there`;
  for (const [path, node] of world) {
    const bytes = found.get(path);
    if (bytes === undefined) {
      if (node.optional) continue;
      return `${path} is missing`;
    }
    if (!node.versions !== !bytes) return `${path} is of the wrong kind`;
    const fault = bytes && contentFault(node.versions, bytes);
    if (fault) return `${path} ${fault}`;
  }
  return undefined;
}

export function assertInSomeWorld(worlds, found, when) {
  const faults = new Set();
  for (const world of worlds) {
    const fault = faultIn(world, found);
    if (!fault) return;
    faults.add(fault);
  }
  throw new Error(`${when}: ${[...faults].join('; or ')}`);
}
