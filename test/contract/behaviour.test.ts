import { parseExpressionAt } from 'acorn';
import { full } from 'acorn-walk';
import { expect, it } from 'vitest';
import { describeEachVolume } from '../behaviour/rig.ts';
import { describeWith } from '../support/tools.ts';
import { CASES, caseTools } from './cases.ts';
import { describeEachDriver } from './drivers.ts';
import { expectSound, TYPES, usedCard } from './volumes.ts';

/** A copy of a function in which every function is async and every call is awaited. */
function awaiting(blocking) {
  const source = blocking.toString();
  const insertions = [];
  full(parseExpressionAt(source, 0, { ecmaVersion: 'latest' }), ({ type, start, end }) => {
    if (type.endsWith('FunctionExpression')) insertions.push([start, 'async ']);
    if (type === 'CallExpression') insertions.push([start, '(await '], [end, ')']);
  });
  insertions.sort(([a], [b]) => b - a);
  const text = insertions.reduce((done, [at, word]) => done.slice(0, at) + word + done.slice(at), source);
  return new Function(`return ${text}`)();
}

describeWith(['dosfstools'], 'behaviour', () => {
  for (const type of TYPES) {
    describeEachDriver(type, (driver) => {
      it.each(Object.keys(CASES))('%s', (title) => {
        const store = usedCard(type);
        const { bus, connect, runCase } = driver.rig({ store });
        const volume = connect();
        expect(volume.type).toBe(type);
        runCase(CASES[title], caseTools);
        volume.close();
        expectSound(type, store);
        expect(bus.violations).toEqual([]);
      });
    });
  }
});

// Node has more to run them on: exFAT, and the async facade.
describeEachVolume('behaviour on a block device', (rig) => {
  const adapt = rig.facade === 'async' ? awaiting : (same) => same;
  for (const [title, run] of Object.entries(CASES)) {
    it(title, async () => {
      await adapt(run)(await rig.mount(), await adapt(caseTools)());
    });
  }
});
