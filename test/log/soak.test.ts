import { join } from 'node:path';
import { expect, it } from 'vitest';
import { fsckFindings } from '../support/images.ts';
import { describeWith, scratchDirectory } from '../support/tools.ts';
import { Soak } from './soak.ts';

describeWith(['dosfstools', 'exfatprogs'], 'a short soak', () => {
  it.each(['fat12', 'fat16', 'fat32', 'exfat'])(
    'loses, doubles and tears no synced record on %s',
    async (type) => {
      const soak = new Soak({ type, seed: 1, days: 3, troublesPerDay: 12, logBytes: 2 ** 16 });
      const costs = [];
      const counts = await soak.run((_, syncBytes) => costs.push(syncBytes));
      for (const name of ['pull', 'swap', 'brownOut', 'stall', 'powerCut', 'clockJump', 'repair', 'delete']) {
        expect(counts[name], name).toBeGreaterThan(0);
      }
      expect(costs.at(-1)).toBeLessThan(1.25 * costs[0]);
      const image = join(scratchDirectory(), 'card.img');
      for (const card of soak.cards) expect(fsckFindings(type, soak.saveVolume(card, image))).toBe('');
    },
  );
});
