import { SimDrv8301 } from 'sdcard-fs/sim';
import { expect, it } from 'vitest';
import { fileDevice, fsckFindings, mkfsImage } from '../support/images.ts';
import { describeWith, runTool } from '../support/tools.ts';
import { describeOnBoards, rig, sampleFromManual } from './boards.ts';
import { provideEvents, startExample } from './examples.ts';

function running(start, name, image, otherChips) {
  const board = rig(start, { store: fileDevice(image), otherChips });
  provideEvents(board);
  startExample(board, name);
  return board;
}

/** The value in each row, which starts with a time. */
function valuesIn(image, path) {
  const rows = runTool('mtype', ['-i', image, `::${path}`]).toString();
  return rows.match(/(?<=^\d{4}-\d\d-\d\dT[\d:.]+Z,).*/gm);
}

describeWith(['dosfstools', 'mtools'], 'the examples', () => {
  describeOnBoards('run', (start) => {
    it('logger.js logs, and goes on from its last sync after a power cut', () => {
      const image = mkfsImage('fat16');
      const first = running(start, 'logger.js', image);
      first.run('for (var i = 0; i < 25; i++) tick(); press()');
      expect(valuesIn(image, '/logs/temperature.csv')).toEqual(Array(25).fill('21.5'));
      expect(fsckFindings('fat16', image)).toBe('');

      const cutOff = running(start, 'logger.js', image);
      expect(cutOff.run('for (var i = 0; i < 13; i++) tick(); printed')).toEqual([]);
      cutOff.bus.cutPower();

      const last = running(start, 'logger.js', image);
      expect(last.run('tick(); press(); printed')).toEqual([expect.stringContaining('not closed')]);
      expect(valuesIn(image, '/logs/temperature.csv')).toHaveLength(25 + 10 + 1);
    });

    it('sampler.js takes every sample while the card stalls', () => {
      const image = mkfsImage('fat16');
      const quirks = { writeStall: { every: 3, ms: 250 } };
      const { card, run, advance } = rig(start, { store: fileDevice(image), quirks });
      run('var BTN = D0, press; globalThis.setWatch = function (callback) { press = callback; }; 0');
      run('globalThis.analogRead = function () { return 0.5; }; E.enableWatchdog = function () {}; 0');
      startExample({ run }, 'sampler.js');
      advance(5050);
      run('press()');
      const rows = runTool('mtype', ['-i', image, '::samples.csv']).toString().trim().split('\n');
      const times = rows.map((row) => Number.parseFloat(row));
      const gaps = times.slice(1).map((time, at) => time - times[at]);
      expect(rows).toHaveLength(50);
      expect(Math.max(...gaps)).toBeLessThan(0.15);
      expect(card.exercised.writeStall).toBeGreaterThan(2);
      expect(fsckFindings('fat16', image)).toBe('');
    });

    it('the first sample of the manual prints what it appended', () => {
      const board = rig(start);
      provideEvents(board);
      expect(board.run(`${sampleFromManual('var volume')}; printed`)).toEqual(['21.5\n']);
    });

    it('shared-bus.js records the faults of a mode 1 device', () => {
      const image = mkfsImage('fat16');
      const driver = new SimDrv8301();
      const { bus, run } = running(start, 'shared-bus.js', image, { D1: driver });
      for (const faults of [0, 0x401, 0x401, 0x480, 0]) {
        driver.registers[0] = faults;
        run('tick()');
      }
      run('press()');
      expect(valuesIn(image, '/faults.csv')).toEqual(['1025', '1152', '0']);
      expect(bus.violations).toEqual([]);
      expect(fsckFindings('fat16', image)).toBe('');
    });
  });
});
