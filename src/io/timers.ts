// Real time, whatever a user's test has faked, and whether it did so before or after this module was loaded.
import timers from 'node:timers';

/** Vitest and Sinon patch `node:timers` as well as the globals. Their fakes lead to the functions they replace. */
function real<Name extends 'setTimeout' | 'clearTimeout' | 'setImmediate'>(
  name: Name,
): (typeof timers)[Name] {
  const current: (typeof timers)[Name] & { clock?: Record<string, (typeof timers)[Name]> } = timers[name];
  return current.clock?.[`_${name}`] ?? current;
}

export const startTimer = real('setTimeout');
export const stopTimer = real('clearTimeout');
export const scheduleImmediate = real('setImmediate');

const uptime = process.uptime.bind(process);

/** Milliseconds on a clock that never goes back. Fake timers replace `performance` and `hrtime`, but not this. */
export function monotonicNow(): number {
  return uptime() * 1000;
}
