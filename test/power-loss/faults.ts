// The promise again, when a read or a write fails and the program carries on.
import assert from 'node:assert/strict';
import { mount } from 'sdcard-fs/blocking';
import { at, judgeRepair, look } from './judge.ts';
import { CLOCK, prepare } from './record.ts';
import { Walker } from './steps.ts';
import { assertInSomeWorld, snapshot, worldOf } from './world.ts';

/** Ways for a call to fail. A write may have stored some blocks, or all of them, before it does. */
export const FAULTS = {
  read: { method: 'read', before: (_device, _block, into) => into.fill(0x5a) },
  'write of nothing': { method: 'write', before() {} },
  'write of half': {
    method: 'write',
    before: (device, block, data) =>
      device.write(block, data.subarray(0, Math.ceil(data.length / 1024) * 512)),
  },
  sync: { method: 'sync', before() {} },
};

/** A device that fails call number `failAt` of the fault's kind, with an error that has no code. */
function failing(device, { method, before }, failAt) {
  let calls = 0;
  const wrapper = { blockCount: device.blockCount, struck: false };
  for (const name of ['read', 'write', 'sync']) {
    wrapper[name] = (...args) => {
      if (name !== method || ++calls !== failAt) return device[name](...args);
      wrapper.struck = true;
      before(device, ...args);
      throw new Error('injected');
    };
  }
  return wrapper;
}

/** After a failed write, the same volume must still work, and its next sync must store what is still in the cache. */
function judgeCarryingOn(card, device, walker, step, failAt) {
  const { volume } = walker;
  const worlds = walker.during;
  if (step[0] === 'sync' || step[0] === 'close') {
    walker.take(step);
    assertInSomeWorld([walker.world], look(device.with()).found, `a second ${step[0]} returned`);
  }
  if (failAt % 2) {
    volume.writeFile('/unrelated', 'x'.repeat(1500));
    const { found } = look(device.with());
    assert.equal(found.get('/unrelated')?.length, 1500);
    found.delete('/unrelated');
    assertInSomeWorld(worlds, found, 'after an unrelated write');
    volume.unlink('/unrelated');
  }
  volume.sync();
  const live = snapshot(volume);
  assertInSomeWorld(worlds, live, 'as the volume sees it');
  assertInSomeWorld([worldOf(live)], look(device.with()).found, 'after the next sync');
  volume.close();
  if (!look(device.with()).unclean) assert.equal(card.fsck(device), '', 'marked as closed, yet not sound');
  judgeRepair(card, device.with(), [worldOf(live)], 'after closing');
}

/** Runs a workload with one failing call. Returns false if it makes fewer calls than that. */
function judgeFault(card, workload, { start, world, seed }, fault, failAt) {
  const device = start.with();
  const flaky = failing(device, fault, failAt);
  let walker;
  let step;
  try {
    walker = new Walker(mount(flaky, { ...CLOCK, ...workload.options }), world, seed);
    for (step of [...workload.steps, ['closeVolume']]) walker.take(step);
  } catch (error) {
    assert.equal(error.code, 'EIO', error);
    assertInSomeWorld(walker?.during ?? [world], look(device.with()).found, `after ${step?.[0]} failed`);
    if (!walker) return true;
    if (fault.method === 'sync') {
      // The device may have dropped what it had buffered, so nothing can make up for it.
      assert.throws(() => walker.volume.close(), { code: 'EIO' });
    } else if (step[0] === 'closeVolume') {
      walker.volume.close();
      judgeRepair(card, device.with(), [walker.during.at(-1)], 'after a second close');
    } else {
      judgeCarryingOn(card, device, walker, step, failAt);
    }
    return true;
  }
  // Only a read that nobody needed may fail unseen.
  assert.ok(!flaky.struck || fault.method === 'read', 'a failure was not reported');
  assertInSomeWorld([walker.world], look(device.with()).found, 'at the end');
  return flaky.struck;
}

/** Fails each call of the fault's kind in turn. Returns how many there are. */
export function judgeEveryFault(card, workload, fault) {
  const prepared = prepare(card, workload);
  let calls = 0;
  while (at(`call ${calls + 1}`, () => judgeFault(card, workload, prepared, fault, calls + 1))) calls++;
  return calls;
}
