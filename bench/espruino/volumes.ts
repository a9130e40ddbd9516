// The cards that the benchmark starts from. The Node driver prepares them.
import { format, mount, type Volume } from 'sdcard-fs/blocking';
import { MemoryDevice } from 'sdcard-fs/sim';

const CLUSTER_BYTES = 32_768;
const BLOCK_BYTES = 512;
const SLOT_BYTES = 32;

export function formatted(
  type: 'fat12' | 'fat16' | 'fat32',
  bytes: number,
  clusterSize: number,
): MemoryDevice {
  const store = new MemoryDevice(bytes / BLOCK_BYTES);
  format(store, { type, clusterSize, serial: 1 });
  return store;
}

/** 4 GiB of FAT32 with 32 KiB clusters. */
export function usualCard(prepare?: (volume: Volume) => void): MemoryDevice {
  const store = formatted('fat32', 2 ** 32, CLUSTER_BYTES);
  const volume = mount(store);
  prepare?.(volume);
  volume.close();
  return store;
}

/** The usual card, with a small file of each name in /logs. */
export function cardWithFiles(names: string[]): MemoryDevice {
  return usualCard((volume) => {
    volume.mkdir('/logs');
    for (const name of names) volume.writeFile(`/logs/${name}`, name);
  });
}

/** `store` after a power cut that left the file /moving/old under the name /new too. */
export function cutDuringMove(store: MemoryDevice): MemoryDevice {
  const volume = mount(store);
  volume.mkdir('/moving');
  volume.writeFile('/moving/old', 'x'.repeat(1500));
  volume.close();
  const states: MemoryDevice[] = [];
  const mover = mount({
    blockCount: store.blockCount,
    read: (block, into) => store.read(block, into),
    write(block, data) {
      store.write(block, data);
      states.push(store.clone());
    },
  });
  mover.rename('/moving/old', '/new');
  mover.close();
  const halfMoved = states.find((state) => {
    using found = mount(state, { readOnly: true });
    return found.readdir('/').includes('new') && found.readdir('/moving').includes('old');
  });
  if (!halfMoved) throw new Error('the move never had both names');
  return halfMoved;
}

/** A card whose first half belongs to eight large files, with no free count and no hint of where space is. */
export function halfFullCard(type: 'fat16' | 'fat32', bytes: number): MemoryDevice {
  const FILES = 8;
  const store = formatted(type, bytes, CLUSTER_BYTES);
  const read = (block: number, count = 1): Buffer => {
    const data = Buffer.alloc(count * BLOCK_BYTES);
    store.read(block, data);
    return data;
  };
  const start = read(0).readUInt32LE(454);
  const boot = read(start);
  const linkBytes = type === 'fat32' ? 4 : 2;
  const fatStart = start + boot.readUInt16LE(14);
  const fatBlocks = boot.readUInt16LE(22) || boot.readUInt32LE(36);
  const rootBlock = fatStart + boot[16] * fatBlocks;
  const [fat, root] = [read(fatStart, fatBlocks), read(rootBlock)];
  const clustersEach = Math.floor(bytes / 2 / FILES / CLUSTER_BYTES);
  for (let file = 0; file < FILES; file++) {
    const first = 3 + file * clustersEach;
    const last = first + clustersEach - 1;
    for (let cluster = first; cluster < last; cluster++)
      fat.writeUIntLE(cluster + 1, cluster * linkBytes, linkBytes);
    fat.writeUIntLE(type === 'fat32' ? 0x0fff_ffff : 0xffff, last * linkBytes, linkBytes);
    const slot = root.subarray(file * SLOT_BYTES);
    slot.write(`VIDEO${file}  MP4 `);
    slot.writeUInt16LE(first >>> 16, 20);
    slot.writeUInt16LE(first & 0xffff, 26);
    slot.writeUInt32LE(clustersEach * CLUSTER_BYTES, 28);
  }
  for (let copy = 0; copy < boot[16]; copy++) store.write(fatStart + copy * fatBlocks, fat);
  store.write(rootBlock, root);
  if (type === 'fat32') {
    const fsInfoBlock = start + boot.readUInt16LE(48);
    store.write(fsInfoBlock, read(fsInfoBlock).fill(0xff, 488, 496));
  }
  return store;
}
