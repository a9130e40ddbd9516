import { mount as mountAsync } from 'sdcard-fs';
import { check, format, mount } from 'sdcard-fs/blocking';
import { MemoryDevice, mountSimulated, mountSimulatedSync } from 'sdcard-fs/sim';
import { describe, expect, it, vi } from 'vitest';

const card = { size: 2 ** 23 };

/** What a power cut would leave of the log. */
function stored(store) {
  const volume = mount(store.clone(), { readOnly: true });
  const text = volume.readFile('/log.csv', 'utf8');
  volume.close();
  return text;
}

describe.each([
  ['async', mountSimulated],
  ['blocking', mountSimulatedSync],
])('syncMs, %s', (_, mountCard) => {
  async function logging(options = {}) {
    const volume = await mountCard({ card, ...options });
    const log = await volume.open('/log.csv', 'a');
    await log.write('1\n');
    await log.write('2\n');
    return { volume, log, sleep: (ms) => volume.bus.clock.sleep(ms) };
  }

  it('stores an idle file after 5 s, and then leaves the card alone', async () => {
    const { volume, sleep } = await logging();
    await sleep(4900);
    expect(stored(volume.card.store)).toBe('');
    await sleep(200);
    expect(stored(volume.card.store)).toBe('1\n2\n');
    const { transfers } = volume.bus.stats;
    await sleep(60_000);
    expect(volume.bus.stats.transfers).toBe(transfers);
    await volume.close();
  });

  it('can be turned off', async () => {
    const { volume, sleep } = await logging({ syncMs: Number.POSITIVE_INFINITY });
    await sleep(1e9);
    expect(stored(volume.card.store)).toBe('');
    await volume.close();
  });

  it('reports a failure at the next call, which is not made, and keeps the data', async () => {
    const { volume, log, sleep } = await logging({ syncMs: 100 });
    volume.card.remove();
    await sleep(500);
    volume.card.insert();
    await expect(async () => log.write('3\n')).rejects.toThrow(/^ENOMEDIUM: a timed sync failed/);
    await log.write('3\n');
    await sleep(2000);
    expect(stored(volume.card.store)).toBe('1\n2\n3\n');
    await volume.close();
  });

  it('closes all the same when close is the call that reports', async () => {
    const { volume, sleep } = await logging({ syncMs: 100 });
    volume.card.remove();
    await sleep(500);
    volume.card.insert();
    await expect(async () => volume.close()).rejects.toThrow('a timed sync failed');
    expect(stored(volume.card.store)).toBe('1\n2\n');
    expect(check(volume.card.store).problems).toEqual([]);
  });

  it('refuses a bad value', async () => {
    await expect(async () => mountCard({ card, syncMs: '5s' })).rejects.toThrow('syncMs must be');
  });
});

it('syncs in the calls of a program that never lets a timer fire', () => {
  const volume = mountSimulatedSync({ card });
  const log = volume.open('/log.csv', 'a');
  const seen = ['1\n', '2\n', '3\n'].map((row) => {
    log.write(row);
    volume.bus.clock.sleep(60_000);
    return stored(volume.card.store);
  });
  expect(seen).toEqual(['', '1\n2\n', '1\n2\n3\n']);
  volume.close();
});

it('waits for a neighbour that holds the bus, and calls that no failure', async () => {
  const volume = mountSimulatedSync({ card });
  volume.open('/log.csv', 'a').write('1\n');
  await volume.bus.lock.run(async () => volume.bus.clock.sleep(6000));
  await volume.bus.clock.sleep(10);
  expect(stored(volume.card.store)).toBe('1\n');
  volume.close();
});

it('syncs a write stream in real time, on a timer that keeps no process alive', async () => {
  const store = new MemoryDevice(2 ** 14);
  format(store);
  const volume = await mountAsync(store, { syncMs: 50 });
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  const stream = volume.createWriteStream('/log.csv');
  const before = timers();
  await new Promise((resolve) => stream.write('1\n', resolve));
  expect(timers()).toBeLessThanOrEqual(before);
  await vi.waitFor(() => expect(stored(store)).toBe('1\n'), { timeout: 20_000 });
  await volume.close();
});
