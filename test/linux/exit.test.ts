import { check } from 'sdcard-fs';
import { describe, expect, it } from 'vitest';
import { cardRig } from './card-rig.ts';
import { describeStandIn, piWithCards, recordingChip, standIn } from './stand-in.ts';

/** Ends the process, in the way named, at a turn of the event loop that finds a long call holding the card. */
async function endDuring(sd, wiring, call, ending) {
  const port = await sd.openSpi(wiring);
  const card = await sd.SdCard.open({ ...port, maxHz: 4e6 });
  const volume = await sd.mount(card, { cacheBlocks: 8 });
  await volume.writeFile('/saved.bin', Buffer.alloc(50_000, 1));
  const end = {
    'process.exit()': () => process.exit(3),
    'an uncaught exception': () => {
      throw new Error('boom');
    },
    'an unhandled rejection': () => Promise.reject(new Error('boom')),
  }[ending];
  let turns = 0;
  const watch = () => (port.device.selected && ++turns === 30 ? end() : setImmediate(watch));
  process.stdin.once('data', async () => {
    watch();
    const args = call === 'readFile' ? ['/saved.bin'] : ['/cut.bin', Buffer.alloc(50_000, 2)];
    for (;;) await volume[call](...args);
  });
}

describeStandIn(['dosfstools', 'mtools'], 'a process that ends during an async transfer', () => {
  describe.each([
    [{ spi: '0.0', dummy: '0.1' }, 8],
    [{ spi: '0.1', cs: 25 }, 25],
  ])('wired as %j', (wiring, pin) => {
    it.each([
      ['process.exit()', 'writeFile', 3],
      ['an uncaught exception', 'readFile', 1],
      ['an unhandled rejection', 'writeFile', 1],
    ])('by %s in %s leaves the card deselected, and fit to mount', async (ending, call, status) => {
      const rig = cardRig();
      const pi = await piWithCards({ [pin]: rig });
      const { child, closed } = await pi.start(endDuring, wiring, call, ending);
      child.stdin.write('go');
      expect(await closed).toEqual([status, null]);
      expect([...pi.wires.low]).toEqual([]);
      const read = (sd, wiring) =>
        sd.mountSpiSync(wiring).readFile('/saved.bin').equals(Buffer.alloc(50_000, 1));
      expect(await pi.run(read, wiring)).toBe(true);
      await check(rig.card.store, { repair: true });
      expect(rig.findings()).toBe('');
    });

    it('sends the rest of the transfer, frees MISO, and starts nothing for a later listener', async () => {
      const [chip, dummy] = [recordingChip(), recordingChip()];
      const pi = await standIn({ chips: { [pin]: chip }, dummy });
      await pi.run(async (sd, wiring) => {
        const { device } = await sd.openSpi(wiring);
        process.on('exit', () => sd.exchange(device, new Uint8Array(400).fill(2)));
        setImmediate(() => {
          device.select();
          device.transfer(new Uint8Array(400).fill(1), new Uint8Array(400), 1e6);
          process.exit();
        });
      }, wiring);
      const slices = Array(3).fill('01010101 at 1000000');
      expect(chip.log.filter((line) => !line.startsWith('ff '))).toEqual(['select', ...slices, 'deselect']);
      expect(dummy.log).toEqual(['select', 'ff at 400000', 'deselect']);
    });
  });

  it('keeps its exit status when the deselect fails, and a closed port leaves no listener', async () => {
    const pi = await standIn();
    const { value, closed } = await pi.start(async (sd) => {
      const before = process.listenerCount('exit');
      await (await sd.openSpi({ spi: '0.1', cs: 25 })).close();
      const left = process.listenerCount('exit') - before;
      let selected = false;
      const cs = (level) => {
        if (selected) throw new Error('the pin is gone');
        selected = level === 0;
      };
      (await sd.openSpi({ spi: '0.1', cs })).device.select();
      setImmediate(() => process.exit(3));
      return left;
    });
    expect([value, await closed]).toEqual([0, [3, null]]);
  });
});
