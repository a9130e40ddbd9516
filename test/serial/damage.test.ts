import './fast-time.ts';
import { openSerial } from 'sdcard-fs/serial';
import { describe, it } from 'vitest';
import { patternBytes } from '../support/images.ts';
import { answerTo, DAMAGE, damageAt, recorder, simulated, transact } from './rig.ts';

// Run as commands, the first three would cut or cycle a Bus Pirate's supply.
const TX = Uint8Array.of(0x00, 0x49, 0x40, ...patternBytes(17));
const DIRECTIONS = ['toBridge', 'toHost'];
const casesOf = (damages) => DIRECTIONS.flatMap((direction) => damages.map((damage) => [damage, direction]));

/** Runs `trial` side by side for each byte that one transaction through a Bus Pirate sends in `direction`. */
async function atEveryByte(direction, damage, trial) {
  async function attempt(filter, body) {
    const power = [];
    const wires = recorder();
    const { bridge, options } = simulated('buspirate', { ...wires, onPower: (on) => power.push(on) });
    // Byte by byte, a surplus is still on its way when the expected count is reached.
    bridge.split = () => 1;
    const port = await openSerial({ ...options, replyTimeout: 500 });
    bridge[direction] = filter;
    await body({ port, wires, power });
    await port.close();
  }
  let length = 0;
  const count = (bytes) => {
    length += bytes.length;
    return bytes;
  };
  let positions = [];
  await attempt(count, async ({ port }) => {
    await transact(port.device, TX);
    positions = [...Array(length).keys()];
  });
  await Promise.all(positions.map((position) => attempt(damageAt(position, damage), trial)));
}

describe('one damaged byte, at every place in a transaction', () => {
  it.for(casesOf(Object.keys(DAMAGE)))(
    '%s %s: Espruino clocks each byte once',
    async ([damage, direction], { expect }) => {
      const wires = recorder();
      const { bridge, options } = simulated('espruino', wires);
      const port = await openSerial(options);
      let position = 0;
      do {
        bridge[direction] = damageAt(position++, damage);
        expect(await transact(port.device, TX)).toEqual(answerTo(TX));
        expect([wires.frames.splice(0), wires.selected]).toEqual([[[...TX]], false]);
      } while (bridge[direction].struck);
      expect(position).toBeGreaterThan(80);
      await port.close();
    },
  );

  // Its protocol has no checksum, so a garbled data byte is left to the card's CRC: see card.test.ts.
  it.for(casesOf(['lost', 'added']))(
    '%s %s: a Bus Pirate is right or fails once, then recovers',
    async ([damage, direction], { expect }) => {
      await atEveryByte(direction, damage, async ({ port, power }) => {
        // A surplus behind the last reply of one transaction is found in the next.
        const attempt = () => transact(port.device, TX).catch((error) => error);
        const results = [await attempt(), await attempt()];
        expect(results).toContainEqual(answerTo(TX));
        for (const result of results) {
          if (result instanceof Error) expect(result.code).toMatch(/^(EIO|ETIMEDOUT)$/);
          else expect(result).toEqual(answerTo(TX));
        }
        expect(await transact(port.device, TX)).toEqual(answerTo(TX));
        // A byte added on the way to the bridge makes it run one byte of data as a command.
        if (damage === 'lost' || direction === 'toHost') expect(power).toEqual([true]);
      });
    },
  );
});
