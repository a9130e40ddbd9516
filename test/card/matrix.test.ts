import { describe, expect, it } from 'vitest';
import { patternBytes } from '../support/images.ts';
import { BEHAVIOURS } from './behaviours.ts';
import { FACADES, roundTrip, socket } from './rig.ts';

const COMBINATIONS = Number(process.env.CARD_COMBINATIONS ?? 60);
const KINDS = [
  { kind: 'sdsc-v1', size: 2 ** 28 },
  { kind: 'sdsc', size: 2 ** 31 },
  { kind: 'sdhc', size: 2 ** 32 },
  { kind: 'sdxc', size: 2 ** 36 },
];

// The facades share all of the protocol, so one of them is enough for the slower profile.
const SETUPS = [...FACADES.map((facade) => ['reference', ...facade]), ['strict', ...FACADES[1]]];

it('has all 40 behaviours', () => expect(BEHAVIOURS).toHaveLength(40));

describe.each(SETUPS)('on the %s profile, %s', (profile, _, api) => {
  describe.each(BEHAVIOURS)('a card that $name', (behaviour) => {
    it.each(behaviour.variants)('%j', async (quirks) => {
      const rig = socket(api, { ...behaviour.card, profile, quirks });
      const unmet = () => Object.keys(quirks).filter((name) => !rig.sim.exercised[name]);
      if (behaviour.instead) {
        await behaviour.instead(rig);
      } else {
        await behaviour.before?.(rig);
        const card = await rig.open();
        await roundTrip(card, rig.sim);
        if (behaviour.avoided) expect(unmet()).toEqual(Object.keys(quirks));
        await behaviour.after?.({ ...rig, card });
        // A retry could hide a quirk that is handled only by luck.
        expect(card.retries > 0).toBe(behaviour.retries ?? false);
        expect(card.workarounds).toEqual(expect.arrayContaining(behaviour.workarounds ?? []));
      }
      expect(unmet()).toEqual([]);
      expect(rig.bus.violations).toEqual([]);
    });
  });

  it(`works with ${COMBINATIONS} seeded combinations of them`, async () => {
    const met = new Set();
    const failures = [];
    for (let seed = 1; seed <= COMBINATIONS; seed++) {
      const { card: options, befores } = combine(seed);
      const rig = socket(api, { ...options, profile });
      try {
        for (const before of befores) await before(rig);
        await roundTrip(await rig.open(), rig.sim, seed);
        expect(rig.bus.violations).toEqual([]);
      } catch (cause) {
        failures.push(`seed ${seed}, ${JSON.stringify(options)}: ${cause.message}`);
      }
      for (const name of Object.keys(rig.sim.exercised)) met.add(name);
    }
    expect(failures).toEqual([]);
    const working = BEHAVIOURS.filter((behaviour) => combines(behaviour) && !behaviour.avoided);
    const names = working.flatMap(({ variants }) => variants.flatMap(Object.keys));
    expect(names.filter((name) => !met.has(name))).toEqual([]);
  });
});

const combines = ({ instead, alone }) => !instead && !alone;

/** About a third of the behaviours that leave a card usable, on any kind of card. */
function combine(seed) {
  const dice = patternBytes(128, seed).values();
  const pick = (list) => list[dice.next().value % list.length];
  const chosen = BEHAVIOURS.filter((behaviour) => pick([true, false, false]) && combines(behaviour));
  const quirks = Object.assign({}, ...chosen.map(({ variants }) => pick(variants)));
  // With no CRC, nothing can find a flipped bit, or tell late data from an error token.
  const noReadCrc = quirks.wrongDataCrc === 'all';
  if (quirks.refusesCrc === 'always' || noReadCrc) delete quirks.bitErrors;
  if (quirks.omitsDataCrc || noReadCrc) delete quirks.shiftedData;
  if (quirks.refusesCrc === 'always') quirks.omitsDataCrc ??= false;
  const befores = chosen.flatMap(({ before }) => before ?? []);
  // A new program cannot see a dead one's write if the card hides it, or for long if the line is low anyway.
  if (befores.length > 0 && quirks.dislikesDeselectWhileBusy) quirks.dislikesDeselectWhileBusy = 'ends-write';
  if (befores.length > 0 && quirks.writeStall?.ms > 500) delete quirks.noPullUp;
  return { card: { ...pick(KINDS), quirks }, befores };
}
