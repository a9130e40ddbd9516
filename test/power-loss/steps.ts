// The steps of a workload. `run` takes one on a volume. `change` turns the world before it into the world
// after it, and returns any others that a cut in between may leave.
import { patternBytes } from '../support/images.ts';
import { durable, isWithin, latest } from './world.ts';

const EMPTY = Buffer.alloc(0);

function overwritten(old, data, position = old.length) {
  const bytes = Buffer.alloc(Math.max(old.length, position + data.length));
  old.copy(bytes);
  data.copy(bytes, position);
  return bytes;
}

function resized(old, size) {
  return overwritten(old.subarray(0, size), EMPTY, size);
}

function addVersion(world, path, change) {
  const node = world.get(path) ?? { versions: [EMPTY] };
  world.set(path, { ...node, versions: [...node.versions, change(latest(node))] });
}

/** For a step that makes a file durable: until it returns, the older versions are allowed too. */
function makeDurable(world, path) {
  const during = new Map(world);
  world.set(path, durable(world.get(path)));
  return [during];
}

function treeOf(world, top) {
  return [...world].filter(([path]) => isWithin(path, top));
}

function removal(run) {
  return {
    run,
    change(world, [path]) {
      const during = new Map(world);
      for (const [inside, node] of treeOf(world, path)) {
        during.set(inside, { ...node, optional: true });
        world.delete(inside);
      }
      return [during];
    },
  };
}

export const STEPS = {
  mkdir: {
    run: ({ volume }, [path]) => volume.mkdir(path),
    change: (world, [path]) => void world.set(path, {}),
  },
  writeFile: {
    run: ({ volume }, [path, size], seed) => volume.writeFile(path, patternBytes(size, seed)),
    change: (world, [path, size], seed) => void world.set(path, { versions: [patternBytes(size, seed)] }),
  },
  copyFile: {
    run: ({ volume }, [from, to]) => volume.copyFile(from, to),
    change: (world, [from, to]) => void world.set(to, { versions: [latest(world.get(from))] }),
  },
  appendFile: {
    run: ({ volume }, [path, size], seed) => volume.appendFile(path, patternBytes(size, seed)),
    change(world, [path, size], seed) {
      addVersion(world, path, (old) => overwritten(old, patternBytes(size, seed)));
      return makeDurable(world, path);
    },
  },
  truncate: {
    run: ({ volume }, [path, size]) => volume.truncate(path, size),
    change(world, [path, size]) {
      addVersion(world, path, (old) => resized(old, size));
      return makeDurable(world, path);
    },
  },
  utimes: {
    run: ({ volume }, [path], seed) => volume.utimes(path, 1.6e9 + 2 * seed, 1.6e9 + 2 * seed),
    change: (world, [path]) => makeDurable(world, path),
  },
  unlink: removal(({ volume }, [path]) => volume.unlink(path)),
  rmdir: removal(({ volume }, [path]) => volume.rmdir(path)),
  rm: removal(({ volume }, [path]) => volume.rm(path, { recursive: true })),
  rename: {
    run: ({ volume }, [from, to]) => volume.rename(from, to),
    change(world, [from, to]) {
      const moved = treeOf(world, from);
      for (const [path, node] of moved) world.set(to + path.slice(from.length), node);
      const underBothNames = new Map(world);
      for (const [path] of moved) world.delete(path);
      return [underBothNames, ...makeDurable(world, to)];
    },
  },
  setLabel: {
    run: ({ volume }, [label]) => volume.setLabel(label),
    change: () => {},
  },
  syncVolume: {
    run: ({ volume }) => volume.sync(),
    change: (world) => [...world.keys()].flatMap((path) => makeDurable(world, path)),
  },
  closeVolume: {
    run: ({ volume }) => volume.close(),
    change: (world) => STEPS.syncVolume.change(world),
  },

  open: {
    run: ({ volume, files }, [path, flags], seed) => files.set(seed, volume.open(path, flags)),
    change(world, [path, flags], seed) {
      addVersion(world, path, (old) => (flags === 'w' ? EMPTY : old));
      world.set(path, { ...world.get(path), handle: seed });
      return makeDurable(world, path);
    },
  },
  openReader: {
    run: ({ volume, files }, [path, name]) => files.set(name, volume.open(path)),
    change: () => {},
  },
  closeReader: {
    run: ({ files }, [, name]) => files.get(name).close(),
    change: () => {},
  },
  write: {
    run({ file }, [, size, position], seed) {
      file.write(patternBytes(size, seed), 0, size, position ?? file.stat().size);
    },
    change(world, [path, size, position], seed) {
      addVersion(world, path, (old) => overwritten(old, patternBytes(size, seed), position));
    },
  },
  resize: {
    run: ({ file }, [, size]) => file.truncate(size),
    change: (world, [path, size]) => addVersion(world, path, (old) => resized(old, size)),
  },
  preallocate: {
    run: ({ file }, [, size]) => file.preallocate(size),
    change: () => {},
  },
  sync: {
    run: ({ file }) => file.sync(),
    change: (world, [path]) => makeDurable(world, path),
  },
  close: {
    run: ({ file }) => file.close(),
    change(world, [path]) {
      world.set(path, { ...world.get(path), handle: undefined });
      return makeDurable(world, path);
    },
  },
};

/** Takes steps on a volume, and keeps the worlds that the card may be in. */
export class Walker {
  #files = new Map();

  constructor(volume, world = new Map(), seed = 0) {
    this.volume = volume;
    this.world = world;
    this.seed = seed;
    /** The worlds that a cut during the latest step may leave. */
    this.during = [world];
  }

  take([name, ...args]) {
    const before = this.world;
    const after = new Map(before);
    const seed = ++this.seed;
    this.during = [before, ...(STEPS[name].change(after, args, seed) ?? []), after];
    const file = this.#files.get(before.get(args[0])?.handle);
    try {
      STEPS[name].run({ volume: this.volume, files: this.#files, file }, args, seed);
      this.world = after;
    } catch (error) {
      if (error.code !== 'ENOSPC') throw error;
      this.refused = (this.refused ?? 0) + 1;
      // As on Node, the file that an append creates stays, even if the data finds no room.
      if (name === 'appendFile' && !before.has(args[0]) && this.#exists(args[0])) {
        this.world = new Map(before).set(args[0], { versions: [EMPTY] });
      }
      this.during = [before, this.world];
    }
  }

  #exists(path) {
    const slash = path.lastIndexOf('/');
    return this.volume.readdir(path.slice(0, slash + 1)).includes(path.slice(slash + 1));
  }
}
