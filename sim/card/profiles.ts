import type { Quirks } from './quirks.ts';
import type { CardTiming } from './state.ts';

/**
 * A card's timing and quirks, under one name. 'reference' is quick and forgiving, 'paged' writes at the pace
 * reported of real flash, and 'strict' forgives nothing that a card need not.
 */
export type SimCardProfile = 'reference' | 'paged' | 'strict';

const REFERENCE: CardTiming = {
  readUs: 300,
  streamGapBytes: 2,
  writeUs: 1000,
  streamWriteUs: 20,
  pageBlocks: 16,
  pageUs: 0,
  eraseUs: 2000,
};

export const PROFILES: Record<SimCardProfile, { timing: CardTiming; quirks: Quirks }> = {
  reference: { timing: REFERENCE, quirks: {} },
  paged: {
    timing: { ...REFERENCE, writeUs: 2500, pageUs: 1000 },
    quirks: { writeStall: { every: 2048, ms: 100 } },
  },
  strict: {
    // A public logic capture shows a card that is busy for 204 ms after one block.
    timing: { ...REFERENCE, writeUs: 200_000, streamWriteUs: 200_000, eraseUs: 200_000 },
    quirks: {
      silentAfterPowerMs: 1,
      needsWakeClocks: true,
      needsLegalClock: true,
      checksCommandCrc: 'crc-error',
      omitsDataCrc: true,
      strictStartArgument: true,
      slowStartMs: 10,
      needsBlockLength: true,
      responseDelay: 8,
      repeatsIllegal: true,
      needsIdleByte: 'ignore',
      needsMosiHigh: true,
      upsetByOtherTraffic: true,
      holdsMiso: true,
      finishesCommand: true,
      finishesRead: true,
      finishesWrite: true,
      waitsForToken: true,
      resetAbortsWrite: true,
      junkAfterStop: [0x3f],
      busyAfterStopMs: 0.1,
      lastBlockTrouble: 'out-of-range',
      lateBusy: true,
    },
  },
};
