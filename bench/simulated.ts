// One workload on the simulated card, from mount to close, in virtual time.
import assert from 'node:assert/strict';
import { ImageStore, SimBus, SimCard } from 'sdcard-fs/sim';
import type { Contestant } from './contestants.ts';
import { type Cost, startMeter } from './cost.ts';
import { drive } from './drive.ts';
import type { Image } from './image.ts';
import { memoryInUse } from './memory.ts';
import type { Workload } from './workloads.ts';

export interface Result extends Cost {
  /** What the volume held on to when the work was done; NaN unless asked for. */
  memoryBytes: number;
}

async function runOn(
  path: string,
  workload: Workload,
  contestant: Contestant,
  weigh: boolean,
): Promise<Result> {
  const store = ImageStore.open(path, { mode: workload.writes ? 'read-write' : 'read-only' });
  const card = new SimCard({ store, profile: contestant.profile });
  const bus = new SimBus({ transferUs: contestant.transferUs });
  const mount = await contestant.start(bus.port(card));
  const meter = startMeter(bus, card);
  let files: Awaited<ReturnType<typeof mount>> | undefined = await mount();
  await drive(workload.run(files));
  await files.close();
  const cost = meter();
  store.close();
  assert.deepEqual(bus.violations, []);

  // A closed volume keeps its caches until it is dropped, so the fall in memory then is their size.
  const withVolume = weigh ? await memoryInUse() : Number.NaN;
  files = undefined;
  const memoryBytes = contestant.memoryBytes ?? withVolume - (weigh ? await memoryInUse() : 0);
  return { ...cost, memoryBytes };
}

/** Runs on `prepared`, or on a copy of it if the workload writes, and verifies the result. */
export async function simulate(
  prepared: Image,
  workload: Workload,
  contestant: Contestant,
  weigh = false,
): Promise<Result> {
  const image = workload.writes ? prepared.copyTo(`${prepared.path}.run`) : prepared;
  const result = await runOn(image.path, workload, contestant, weigh);
  workload.verify(image);
  if (workload.writes) image.fsck();
  return result;
}
