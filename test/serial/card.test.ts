import './fast-time.ts';
import { check } from 'sdcard-fs';
import { mountSerial } from 'sdcard-fs/serial';
import { describe, expect, it } from 'vitest';
import { cardRig } from '../linux/card-rig.ts';
import { patternBytes } from '../support/images.ts';
import { describeWith } from '../support/tools.ts';
import { DAMAGE, KINDS, simulatedWithCard } from './rig.ts';

const CONTENT = patternBytes(5000);

function start(kind, extra) {
  const rig = cardRig('fat12');
  rig.writeFile('/in.bin', CONTENT);
  const { bridge, options } = simulatedWithCard(kind, rig, extra);
  return { rig, bridge, options: { ...options, replyTimeout: 200 } };
}

const copy = async (volume) => volume.writeFile('/A copy.bin', await volume.readFile('/in.bin'));

const succeeds = (call) =>
  call.then(
    () => true,
    () => false,
  );

/** A write that failed may leave clusters for `check` to free. */
async function expectCopyAfterCheck(rig) {
  await check(rig.card.store, { repair: true });
  expect(rig.findings()).toBe('');
  expectCopy(rig);
}

function expectCopy(rig) {
  expect(rig.readFile('/A copy.bin').equals(CONTENT)).toBe(true);
}

/** Runs `mishap` once, when the card has stored a few more blocks. */
function midWrite(rig, bridge, mishap) {
  const due = rig.card.stats.blocksWritten + 4;
  bridge.toHost = (bytes) => {
    if (rig.card.stats.blocksWritten < due) return bytes;
    bridge.toHost = undefined;
    mishap();
    return new Uint8Array(0);
  };
}

/** Damages `times` bytes, `gap` apart. */
function noise(damage, gap, times) {
  let seen = 0;
  const filter = (bytes) =>
    Uint8Array.from(
      [...bytes].flatMap((byte) => (++seen % gap === 0 && filter.left-- > 0 ? DAMAGE[damage](byte) : byte)),
    );
  filter.left = times;
  return filter;
}

describeWith(['dosfstools', 'mtools'], 'a simulated card behind a simulated bridge', () => {
  describe.each(KINDS)('%s', (kind) => {
    it('is read and written through boot noise and split replies', async () => {
      const { rig, bridge, options } = start(kind, { bootNoise: patternBytes(300) });
      let pieces = 0;
      bridge.split = () => 1 + ((pieces++ * 7) % 23);
      const volume = await mountSerial({ ...options, bridge: undefined });
      await copy(volume);
      await volume.close();
      expect(volume.device).toMatchObject({ hz: 1e6, retries: 0 });
      expectCopy(rig);
      rig.expectSound();
    });

    it('has no card: says so, and leaves the port free', async () => {
      const { rig, options } = start(kind);
      rig.bus.misoStuck = 'high';
      await expect(mountSerial(options)).rejects.toMatchObject({ code: 'ENOMEDIUM' });
      rig.bus.misoStuck = undefined;
      await (await mountSerial(options)).close();
    });

    it.each([
      ['falls silent', (bridge) => Object.assign(bridge, { silent: true })],
      ['restarts', (bridge) => bridge.reset()],
    ])('%s during a write: the call fails, and the same volume then works', async (_, mishap) => {
      const { rig, bridge, options } = start(kind);
      const volume = await mountSerial(options);
      midWrite(rig, bridge, () => mishap(bridge));
      await expect(copy(volume)).rejects.toThrow(/^(ETIMEDOUT|EIO): .* on sim/);
      bridge.silent = false;
      await copy(volume);
      await volume.close();
      await expectCopyAfterCheck(rig);
    });

    it('is unplugged during a write: calls fail, the volume closes, and a new mount works', async () => {
      const { rig, bridge, options } = start(kind);
      const volume = await mountSerial(options);
      await volume.writeFile('/saved.txt', 'kept');
      midWrite(rig, bridge, () => bridge.unplug());
      await expect(copy(volume)).rejects.toThrow(/^ENODEV: sim was disconnected/);
      await expect(volume.close()).rejects.toMatchObject({ code: 'ENODEV' });
      bridge.plugIn();
      const again = await mountSerial(options);
      await copy(again);
      await again.close();
      await expectCopyAfterCheck(rig);
      expect(String(rig.readFile('/saved.txt'))).toBe('kept');
    });

    const cases = ['toBridge', 'toHost'].flatMap((way) => Object.keys(DAMAGE).map((damage) => [damage, way]));
    it.each(cases)('never stores or returns wrong data when bytes are %s %s', async (damage, direction) => {
      const { rig, bridge, options } = start(kind);
      const volume = await mountSerial(options);
      bridge[direction] = noise(damage, 1601, 4);
      const failures = [];
      const attempt = () =>
        copy(volume).then(
          () => true,
          (error) => void failures.push(error.code),
        );
      while (!(await attempt())) expect(failures.length).toBeLessThanOrEqual(kind === 'espruino' ? 0 : 4);
      expect(bridge[direction].left).toBeLessThanOrEqual(0);
      expect(failures.filter((code) => !/^(EIO|ETIMEDOUT|ENOMEDIUM)$/.test(code))).toEqual([]);
      await volume.close();
      await expectCopyAfterCheck(rig);
    });
  });

  it.each(['toBridge', 'toHost'])(
    "a Bus Pirate keeps the card's power on through bytes lost %s",
    async (way) => {
      const power = [];
      const { rig, bridge, options } = start('buspirate', { onPower: (on) => power.push(on) });
      rig.card.insert();
      const volume = await mountSerial(options);
      bridge[way] = noise('lost', 1009, 8);
      for (let failures = 0; !(await succeeds(copy(volume))); failures++) expect(failures).toBeLessThan(9);
      expect(bridge[way].left).toBeLessThanOrEqual(0);
      expect(power).toEqual([true]);
      await volume.close();
      await expectCopyAfterCheck(rig);
    },
  );

  it.each([
    ['leaves SPI mode', 0x00],
    ['switches the supply off unannounced', 0x41],
  ])('a Bus Pirate powers the card again after a stray byte that %s', async (_, stray) => {
    const { rig, bridge, options } = start('buspirate');
    const volume = await mountSerial(options);
    bridge.toBridge = (bytes) => {
      bridge.toBridge = undefined;
      return Uint8Array.of(stray, ...bytes);
    };
    for (let failures = 0; !(await succeeds(copy(volume))); failures++) expect(failures).toBeLessThan(3);
    await volume.close();
    await expectCopyAfterCheck(rig);
  });
});
