// Run by both vitest and jest, whose globals these are. No fake timer is ever advanced.
const runner = globalThis.vi ?? jest;

async function useCard() {
  const { busLock, nodeFs } = require('sdcard-fs');
  const { mountSimulated, SimBus, SimBusPirate, SimCard } = require('sdcard-fs/sim');
  const { SdCard } = require('sdcard-fs/blocking');
  const { pipeline } = require('node:stream/promises');

  const volume = await mountSimulated();
  const fs = nodeFs(volume);
  await volume.writeFile('/a', Buffer.alloc(100_000));
  await pipeline(fs.createReadStream('/a'), volume.createWriteStream('/b'));
  expect(await new Promise((resolve) => fs.stat('/b', (_, { size }) => resolve(size)))).toBe(100_000);
  await expect(volume.stat('/no')).rejects.toMatchObject({ code: 'ENOENT', syscall: 'stat' });
  await volume.close();

  const bridge = new SimBusPirate(new SimBus().port(volume.card));
  const mount = () => require('sdcard-fs/serial').mountSerial({ path: 'simulated', binding: bridge.binding });
  await pipeline(['row\n'], require('sdcard-fs/log').createLog({ mount, directory: '/logs' }));

  // Deadlines in real time still pass: for a bus that is held, and for a card that never answers.
  const lock = busLock('held');
  await expect(lock.run(() => lock.run(() => {}, 5))).rejects.toMatchObject({ code: 'EBUSY' });
  const { device, dummy } = new SimBus({ misoStuck: 'low' }).port(new SimCard());
  const options = { device, dummy, timeouts: { start: 20, read: 20, write: 20 } };
  expect(() => SdCard.open(options)).toThrow();
  await expect(require('sdcard-fs').SdCard.open(options)).rejects.toThrow();
}

test(`fake timers ${process.env.FAKED} the import`, async () => {
  if (process.env.FAKED === 'after') require('sdcard-fs/sim');
  runner.useFakeTimers();
  await useCard();
}, 100_000);
