// What only the real interpreter can show.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { describeWith, runTool, scratchDirectory } from '../support/tools.ts';
import { describeInEspruino, ESPRUINO_BIN, inEspruino, rig, sampleFromManual } from './boards.ts';

// CRC-16/XMODEM, and a way to tell the interpreter where it was loaded.
const CRC_IN_C = `
#include <stdio.h>
static int crc16(unsigned char *bytes, int length) {
  int crc = 0;
  while (length--) {
    int x = (crc >> 8) ^ *bytes++;
    x ^= x >> 4;
    crc = ((crc << 8) ^ (x << 12) ^ (x << 5) ^ x) & 0xffff;
  }
  return crc;
}
__attribute__((constructor)) static void tell(void) {
  FILE *file = fopen("address", "w");
  fprintf(file, "%d", (int)crc16);
  fclose(file);
}`;

describeInEspruino('the bundle', () => {
  it('leaks no variables', () => {
    const { run, connect } = rig(inEspruino);
    connect();
    const usageAfterRound = () => {
      run(
        'volume.appendFile("a long name", "text"); volume.rename("a long name", "b"); volume.readFile("b"); 0',
      );
      run('try { volume.rmdir("b") } catch (error) {} volume.unlink("b")');
      return run('process.memory().usage');
    };
    const usages = Array.from({ length: 5 }, usageAfterRound);
    expect(usages[4]).toBeLessThanOrEqual(usages[1]);
  });

  describeWith(['gcc'], 'with a CRC in machine code', () => {
    it('catches bit errors', (test) => {
      const isI386 = readFileSync(ESPRUINO_BIN).readUInt16LE(18) === 3;
      test.skip(!isI386, 'the function is compiled for 32-bit x86');
      const directory = scratchDirectory();
      writeFileSync(join(directory, 'crc.c'), CRC_IN_C);
      runTool('gcc', ['-m32', '-shared', '-fPIC', '-o', 'crc.so', 'crc.c'], { cwd: directory });
      const start = (wires, clock) =>
        inEspruino(wires, clock, { ...process.env, LD_PRELOAD: join(directory, 'crc.so') });
      const { card, run, connect } = rig(start, { quirks: { bitErrors: { aboveHz: 1_000_000, every: 3 } } });
      run('var nativeCrc = E.nativeCall(+require("fs").readFile("address"), "int(int,int)"); 0');
      connect(`crc: ${sampleFromManual('function crcOf')}`);
      run('var text = "0123456789".repeat(160); volume.writeFile("a", text)');
      expect(run('volume.readFile("a", "utf8") === text')).toBe(true);
      expect(card.exercised.bitErrors).toBeGreaterThan(2);
    });
  });
});
