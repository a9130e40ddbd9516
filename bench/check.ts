// `check` of a card that is nearly full.
import assert from 'node:assert/strict';
import { check, mount } from 'sdcard-fs/blocking';
import type { MemoryDevice, SimCardProfile } from 'sdcard-fs/sim';
import type { BlockDevice } from '../src/block/device.ts';
import type { Cost } from './cost.ts';
import { formatted, startCard } from './rig.ts';

const FOLDERS = 100;
const FILES_PER_FOLDER = 50;
/** No write of metadata is this long. */
const DATA_WRITE_BYTES = 1 << 16;

/** Photos in a camera's folders, on 90% of the card. Their content is dropped, since `check` reads none. */
function nearlyFull(bytes: number): MemoryDevice {
  const store = formatted(bytes);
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

export function checkNearlyFull(bytes: number, profile?: SimCardProfile): Cost {
  const { card, measure } = startCard({ store: nearlyFull(bytes), profile });
  return measure(() => assert.deepEqual(check(card).problems, []));
}
