import { mount } from 'sdcard-fs/blocking';
import { Walker } from './steps.ts';

export const CLOCK = { now: () => 1.7e12, timeZone: 'utc' };

/** The card, and a walker's world and seed, after a workload's `setup` steps. No cut falls among those. */
export function prepare(card, { setup = [] }) {
  const device = card.blank();
  const walker = new Walker(mount(device, CLOCK));
  for (const step of [...setup, ['closeVolume']]) walker.take(step);
  return { start: device.flattened(), world: walker.world, seed: walker.seed };
}

/**
 * Runs a workload once, and returns a cut for each of its block writes: `{ step, worlds, device() }`.
 * The driver is deterministic, so a cut after n writes leaves just the first n.
 *
 * `steps` is a list, or a function from the walker to an iterable. `open` mounts the driver under test.
 */
export function recordCuts(
  card,
  workload,
  open = (device) => mount(device, { ...CLOCK, ...workload.options }),
) {
  const { start, world, seed } = prepare(card, workload);
  const device = start.with();
  const { log } = device;
  const walker = new Walker(open(device), world, seed);
  const cuts = [];
  const take = (step) => {
    walker.take(step);
    while (cuts.length < log.length) {
      const count = cuts.length + 1;
      const { epoch } = log[count - 1];
      cuts.push({
        count,
        step,
        worlds: walker.during,
        device: () => start.with(log.slice(0, count)),
        inFlight: () => ({ ...log[count - 1], device: start.with(log.slice(0, count - 1)) }),
        /** What a device that buffers writes may hold: any of those since its last sync. */
        reordered: (keep) => start.with(log.slice(0, count).filter((write) => write.epoch < epoch || keep())),
      });
    }
    // Once a step has returned, the card must hold what it promised, even if it took no write to get there.
    if (cuts.length > 0) cuts.at(-1).returned = walker.world;
  };
  for (const step of Array.isArray(workload.steps) ? workload.steps : workload.steps(walker)) take(step);
  take(['closeVolume']);
  if (cuts.length > 0) cuts.at(-1).closed = true;
  return Object.assign(cuts, { refused: walker.refused ?? 0 });
}
