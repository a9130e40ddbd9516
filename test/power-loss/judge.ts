// The power-loss promise, as checks on the state that a cut leaves.
import assert from 'node:assert/strict';
import { check, mount } from 'sdcard-fs/blocking';
import { tornBlock } from '../../sim/store/torn.ts';
import { patternBytes } from '../support/images.ts';
import { readableFiles, repairWithoutLoss } from '../support/readable.ts';
import { CLOCK } from './record.ts';
import { assertInSomeWorld, isWithin, snapshot, worldOf } from './world.ts';

const RECOVERED = /^\/(FOUND\.\d+|FILE\d+\.CHK)/;
/** Kinds of problem that mean harm to a file. A cut may leave litter, but none of these. */
const HARM = ['broken-chain', 'loop', 'cross-link', 'marked-free', 'bad-name', 'checksum'];

/** What a read-only mount finds. */
export function look(device) {
  const writes = device.log.length;
  const volume = mount(device, { ...CLOCK, readOnly: true });
  const found = snapshot(volume);
  const { unclean } = volume;
  volume.close();
  assert.equal(device.log.length, writes, 'a read-only mount wrote');
  for (const path of found.keys()) if (RECOVERED.test(path)) found.delete(path);
  return { found, unclean };
}

/** Repairs the device. Then fsck must find nothing, and the files must be those of one of the worlds. */
export function judgeRepair(card, device, worlds, when) {
  const { problems } = repairWithoutLoss(device);
  assert.deepEqual(
    problems.filter((problem) => !problem.repaired),
    [],
    `${when}: problems are left`,
  );
  assert.equal(card.fsck(device), '', `${when}: fsck complains`);
  const { found, unclean } = look(device);
  assertInSomeWorld(worlds, found, when);
  assert.equal(unclean, false, `${when}: still marked as not closed`);
  return problems;
}

function assertHarmless(problems, when) {
  assert.deepEqual(
    problems.filter(({ kind }) => HARM.includes(kind)),
    [],
    `${when}: a file was harmed`,
  );
}

/** Returns false if there was no room. */
function tolerateFull(action) {
  try {
    action();
    return true;
  } catch (error) {
    if (error.code !== 'ENOSPC') throw error;
    return false;
  }
}

/** Carries on with no repair: deletes one name of a half-moved entry, then changes what the cut step did. */
function judgeUse(card, device, { worlds, step, count }, victim) {
  const volume = mount(device, CLOCK);
  const expected = snapshot(volume);
  assertInSomeWorld(worlds, expected, 'mounted to write');
  if (victim && expected.has(victim)) {
    volume.rm(victim, { recursive: true });
    for (const path of expected.keys()) if (isWithin(path, victim)) expected.delete(path);
  }
  const append = (path, size) =>
    tolerateFull(() => {
      const more = patternBytes(size, -count);
      if (!expected.has(path)) volume.writeFile(path, more);
      else volume.appendFile(path, more);
      expected.set(path, Buffer.concat([expected.get(path) ?? Buffer.alloc(0), more]));
    });
  const refused = new Set();
  for (const path of new Set(step.slice(1).filter((arg) => String(arg).startsWith('/')))) {
    const directory = path.slice(0, path.lastIndexOf('/'));
    if (expected.get(path) && !append(path, 700)) refused.add(path);
    if (!directory || expected.has(directory)) append(`${directory}/written after the cut.bin`, 3000);
  }
  volume.close();
  const world = worldOf(expected);
  assertInSomeWorld([world], look(device).found, 'after use');
  // With no room to part them, the two names are still one half-moved file, and a repair keeps the new name.
  const [name, from, to] = step;
  const finished = new Map([...world].filter(([path]) => path !== from));
  const unparted = name === 'rename' && refused.has(from) && refused.has(to);
  const allowed = unparted && expected.get(from).equals(expected.get(to)) ? [world, finished] : [world];
  assertHarmless(judgeRepair(card, device, allowed, 'after use and repair'), 'after use');
}

/** All five promises, for one cut. Returns the problems that the repair found. */
export function judgeCut(card, cut) {
  const { found, unclean } = look(cut.device());
  assertInSomeWorld(cut.worlds, found, 'after the cut');
  if (cut.returned) assertInSomeWorld([cut.returned], found, 'after the call had returned');
  assert.equal(unclean, !cut.closed, 'the mark of a volume that was not closed');
  if (cut.closed) assert.equal(card.fsck(cut.device()), '', 'fsck complains of a closed volume');

  const [name, from, to] = cut.step;
  const halfMoved = name === 'rename' && found.has(from) && found.has(to);
  for (const victim of halfMoved ? [from, to, undefined] : [undefined]) {
    judgeUse(card, cut.device(), cut, victim);
  }
  const problems = judgeRepair(card, cut.device(), cut.worlds, 'after repair');
  assertHarmless(problems, 'after the cut');
  return problems;
}

/** A cut that tears the block in flight breaks the promises, but the repair must not add to the harm. */
export function judgeTornCut(card, cut, tear) {
  const { block, bytes, device } = cut.inFlight();
  // FAT12 and FAT16 keep no copy of the boot sector.
  if (block === 0 && ['fat12', 'fat16'].includes(card.type)) return;
  const truth = readableFiles(cut.device());
  const old = Buffer.alloc(512);
  device.read(block, old);
  const torn = device.with([{ block, bytes: Buffer.from(tornBlock(tear, old, bytes)) }]);
  const { problems } = repairWithoutLoss(torn, {}, truth);
  if (problems.every(({ repaired }) => repaired)) assert.equal(card.fsck(torn), '', 'fsck complains');
}

/** Cuts the repair of `damaged` after each of its writes. Returns how many those are. */
export function judgeCutsInRepair(card, damaged, worlds) {
  const repaired = damaged.with();
  check(repaired, { repair: true });
  for (let count = 1; count < repaired.log.length; count++) {
    const device = damaged.with(repaired.log.slice(0, count));
    const when = `repair cut after ${count} writes`;
    assertInSomeWorld(worlds, look(device).found, when);
    judgeRepair(card, device, worlds, `${when}, and run again`);
  }
  return Math.max(0, repaired.log.length - 1);
}

/** Puts `where` in front of the message of whatever `action` throws. */
export function at(where, action) {
  try {
    return action();
  } catch (error) {
    error.message = `${where}: ${error.message}`;
    throw error;
  }
}
