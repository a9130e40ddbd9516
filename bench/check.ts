// `check` of a card that is nearly full.
import assert from 'node:assert/strict';
import { check, format, mount, SdCard } from 'sdcard-fs/blocking';
import { MemoryDevice, SimBus, SimCard } from 'sdcard-fs/sim';
import { BLOCK_SIZE, type BlockDevice } from '../src/block/device.ts';

const FOLDERS = 100;
const FILES_PER_FOLDER = 50;
/** No write of metadata is this long. */
const DATA_WRITE_BYTES = 1 << 16;

export interface CheckCost {
  seconds: number;
  commands: number;
  blocks: number;
}

/** Photos in a camera's folders, on 90% of the card. Their content is dropped, since `check` reads none. */
function nearlyFull(bytes: number): MemoryDevice {
  const store = new MemoryDevice(bytes / BLOCK_SIZE);
  format(store);
  const metadataOnly: BlockDevice = {
    blockCount: store.blockCount,
    read: (block, into) => store.read(block, into),
    write: (block, data) => (data.length < DATA_WRITE_BYTES ? store.write(block, data) : undefined),
  };
  using volume = mount(metadataOnly, { now: () => 1.7e12 });
  const { bsize, blocks } = volume.statfs();
  const photo = Buffer.alloc(Math.ceil((0.9 * blocks) / FOLDERS / FILES_PER_FOLDER) * bsize);
  for (let folder = 100; folder < 100 + FOLDERS; folder++) {
    volume.mkdir(`/DCIM/${folder}PHOTO`, { recursive: true });
    for (let file = 1000; file < 1000 + FILES_PER_FOLDER; file++) {
      volume.writeFile(`/DCIM/${folder}PHOTO/IMG_${file}.JPG`, photo);
    }
  }
  assert.ok(volume.statfs().bfree < 0.1 * blocks);
  return store;
}

/** In virtual time, on the reference profile. */
export function checkNearlyFull(bytes: number): CheckCost {
  const bus = new SimBus();
  const sim = new SimCard({ store: nearlyFull(bytes) });
  const card = SdCard.open(bus.port(sim));
  const start = bus.clock.now();
  assert.deepEqual(check(card).problems, []);
  const { commands, blocksRead } = sim.stats;
  return {
    seconds: (bus.clock.now() - start) / 1000,
    commands: (commands.CMD17 ?? 0) + (commands.CMD18 ?? 0),
    blocks: blocksRead,
  };
}
