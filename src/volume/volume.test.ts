import { expect, it } from 'vitest';
import { fileDevice, fsckFindings, mkfsImage, patternBytes } from '../../test/support/images.ts';
import { describeWith, runTool } from '../../test/support/tools.ts';
import { runBlocking as run } from '../io/run.ts';
import { parseFlags } from './flags.ts';
import { mountVolume } from './mount.ts';

const MOUNTS = {
  'the smallest line cache': (device) => mountVolume(device, { cacheBlocks: 1 }),
  'the default cache': mountVolume,
};

describeWith(['dosfstools', 'mtools'], 'the core', () => {
  for (const type of ['fat12', 'fat16', 'fat32']) {
    it.each(Object.keys(MOUNTS))(`writes ${type} that others read, with %s`, (cache) => {
      const image = mkfsImage(type);
      const volume = run(MOUNTS[cache](fileDevice(image)));
      const big = patternBytes(900_000);
      run(volume.mkdir('/Logs of today'));
      for (let i = 0; i < 40; i++)
        run(volume.writeFile(`/Logs of today/reading-${i}.csv`, Buffer.from(`row ${i}`)));
      const file = run(volume.open('/big.bin', parseFlags('w')));
      for (let at = 0; at < big.length; at += 7001) run(file.write(big.subarray(at, at + 7001)));
      run(file.truncate(800_001));
      run(volume.rename('/big.bin', '/Logs of today/Größe.bin'));
      run(file.close());
      run(volume.mkdir('/old'));
      run(volume.rename('/Logs of today', '/old/logs'));
      run(volume.rename('/old/logs/reading-1.csv', '/old/logs/reading-2.csv'));
      run(volume.unlink('/old/logs/READING-3.csv'));
      expect(run(volume.list('/old/logs'))).toHaveLength(39);
      expect(big.subarray(0, 800_001).equals(run(volume.readFile('/old/logs/größe.bin')))).toBe(true);
      run(volume.close());

      const viaMtools = (path) => runTool('mtype', ['-i', image, `::${path}`]);
      expect(fsckFindings(type, image)).toBe('');
      expect(viaMtools('/old/logs/Größe.bin').equals(big.subarray(0, 800_001))).toBe(true);
      expect(viaMtools('/old/logs/reading-2.csv').toString()).toBe('row 1');
    });
  }
});
