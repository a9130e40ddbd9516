// A logger on two small cards, in virtual time, with every kind of trouble at seeded moments.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { finished } from 'node:stream/promises';
import { listPartitions } from 'sdcard-fs/blocking';
import { createLog } from 'sdcard-fs/log';
import { randomSource } from '../power-loss/random-workload.ts';
import { HEADER, Ledger, recordOf } from './ledger.ts';
import { blankCard, NOON, onPc, Socket } from './rig.ts';

const MINUTE = 60_000;
const RECORDS_PER_DAY = 1440;
const CARD_BYTES = { fat12: 2 ** 21, fat16: 2 ** 23, fat32: 40 * 2 ** 20, exfat: 2 ** 23 };
const TROUBLES = ['pull', 'swap', 'brownOut', 'stall', 'powerCut', 'clockJump'];

export class Soak {
  counts = Object.fromEntries(
    [...TROUBLES, 'repair', 'delete', 'file', 'sync', 'duplicate'].map((name) => [name, 0]),
  );
  #socket;
  #random;
  #ledger;
  #log;
  #keepFreeBytes;
  #cancelReturn;
  #duplicate;
  #clockError = 0;
  /** The id of the next record to write, and of the next that the log will call synced. */
  #nextId = 0;
  #nextSynced = 0;

  /** `logBytes` is the room that the log may use on each card. */
  constructor({ type, seed, days, troublesPerDay, logBytes }) {
    Object.assign(this, { days, troublesPerDay, logBytes });
    this.cards = [0, 1].map(() => blankCard(CARD_BYTES[type], { type }));
    for (const { store } of this.cards) {
      onPc(store, (pc) => {
        pc.mkdir('/logs');
        pc.writeFile('/logs/notes.txt', 'not the log’s');
        this.#keepFreeBytes = pc.statfs().bfree * pc.statfs().bsize - logBytes;
      });
    }
    this.#socket = new Socket(this.cards[0]);
    this.#random = randomSource(seed);
    this.#ledger = new Ledger(days * RECORDS_PER_DAY);
  }

  /** One record a minute, synced every ten. `onDay` is given the bus bytes of the day's median sync. */
  async run(onDay = (_day, _syncBytes) => {}) {
    const { clock, bus } = this.#socket;
    this.#boot();
    for (let day = 0; day < this.days; day++) {
      const costs = [];
      for (let minute = 0; minute < RECORDS_PER_DAY; minute++) {
        const [{ bytes }, { sync }] = [bus.stats, this.counts];
        this.#log.write(recordOf(this.#nextId++));
        if (this.#random(RECORDS_PER_DAY) < this.troublesPerDay) await this.#trouble();
        await clock.sleep(MINUTE);
        if (this.counts.sync === sync + 1) costs.push(bus.stats.bytes - bytes);
      }
      onDay(day, costs.sort((a, b) => a - b)[costs.length >> 1]);
    }
    await this.#finish();
    return {
      ...this.counts,

      records: this.#nextId,
      ...this.#account(),
    };
  }

  /** Saves a card's volume without its partition table, as fsck wants it. Returns `path`. */
  saveVolume({ store }, path) {
    const [{ start, blockCount }] = listPartitions(store);
    const bytes = Buffer.alloc(blockCount * 512);
    store.read(start, bytes);
    writeFileSync(path, bytes);
    return path;
  }

  /** Leaves both cards as a logger does that is stopped in good order. */
  async #finish() {
    this.#cancelReturn?.();
    for (const card of this.cards) card.quirks = {};
    this.#socket.card.insert();
    await finished(this.#log.end());
    assert.equal(this.#nextSynced, this.#nextId);
    this.#socket.swap(this.#otherCard());
    this.#boot();
    await finished(this.#log.end());
  }

  #account() {
    let savedBytes = 0;
    for (const card of this.cards) {
      this.#ledger.read(card, true);
      onPc(card.store, (pc) => {
        assert.equal(pc.readFile('/logs/notes.txt', 'utf8'), 'not the log’s');
        // A repair saves lost clusters where a full last block of a directory could be hiding a wiped one.
        for (const name of pc.readdir('/').filter((each) => each !== 'logs')) {
          assert.match(name, /^FOUND\.\d{3}$/);
          for (const file of pc.readdir(name)) savedBytes += pc.stat(`${name}/${file}`).size;
        }
        assert.ok(pc.statfs().bfree * pc.statfs().bsize >= this.#keepFreeBytes - pc.statfs().bsize);
      });
    }
    assert.ok(savedBytes < this.logBytes / 4, `repairs have saved ${savedBytes} bytes`);
    const unsynced = this.#ledger.found.filter((count) => count === 0).length;
    return { onTwoCards: this.#ledger.checkTotals(), unsynced, savedBytes };
  }

  #otherCard() {
    return this.cards.find((card) => card !== this.#socket.card);
  }

  #boot() {
    const { clock, mount } = this.#socket;
    // Only the program that announced a duplicate can remove it.
    const { from = 0, records = 0 } = this.#duplicate ?? {};
    this.#ledger.announced.fill(1, from, from + records);
    const log = createLog({
      // A program that has lost its power cannot reach the card again.
      mount: () => (this.#log === log ? mount() : Promise.reject(new Error('switched off'))),
      clock,
      now: () => NOON + clock.now() + this.#clockError,
      timeZone: 'utc',
      header: HEADER,
      rotateDaily: true,
      rotateBytes: this.logBytes / 8,
      keepFreeBytes: this.#keepFreeBytes,
      syncMs: 9.5 * MINUTE,
      retryMs: MINUTE,
    });
    this.#log = log;
    this.#nextSynced = this.#nextId;
    for (const name of ['repair', 'delete', 'file', 'sync']) log.on(name, () => this.counts[name]++);
    log.on('offline', () => {});
    // A file is read before it can be deleted, and after the log has removed any duplicates from its card.
    log.on('file', () => this.#ledger.read(this.#socket.card));
    log.on('duplicate', ({ records }) => {
      this.counts.duplicate++;
      this.#duplicate = { card: this.#otherCard(), from: this.#nextSynced, records };
    });
    log.on('online', () => {
      if (this.#duplicate?.card === this.#socket.card) this.#duplicate = undefined;
    });
    log.on('sync', ({ records }) => {
      this.#ledger.synced.fill(1, this.#nextSynced, this.#nextSynced + records);
      this.#nextSynced += records;
    });
  }

  /** Strikes within a few milliseconds of the start of a sync, since at any other time it would meet nothing. */
  async #trouble() {
    const { clock, card } = this.#socket;
    if (!card.present) return;
    const kind = TROUBLES[this.#random(TROUBLES.length)];
    this.counts[kind]++;
    // A new day makes the sync start a file, and perhaps delete one.
    if (kind === 'clockJump' || this.#random(4) === 0) this.#clockError = (this.#random(41) - 20) * 1e11;
    this.#log.flush().catch(() => {});
    await clock.sleep(this.#random(6000) / 1000);
    if (kind === 'pull' || kind === 'swap') {
      card.remove();
      const putBack = () => this.#socket.swap(kind === 'pull' ? card : this.#otherCard());
      this.#cancelReturn = clock.alarm(1000 + this.#random(60 * MINUTE), putBack);
    } else if (kind === 'brownOut') {
      card.quirks = { brownOutAfterBlocks: this.#random(3) };
    } else if (kind === 'stall') {
      card.quirks = { writeStall: { every: 1, ms: 200 + this.#random(4000) } };
      clock.alarm(this.#random(20_000), () => (card.quirks = {}));
    } else if (kind === 'powerCut') {
      await this.#powerCycle();
      // Now and then the power goes again, while the log mounts and repairs.
      if (this.#random(3) === 0) await this.#powerCycle(this.#random(150));
    }
  }

  async #powerCycle(afterMs = 0) {
    const { bus, clock } = this.#socket;
    await clock.sleep(afterMs);
    bus.cutPower();
    const dead = this.#log.removeAllListeners('sync').on('error', () => {});
    this.#log = undefined;
    await new Promise((resolve) => dead.destroy().once('close', resolve));
    bus.restart();
    this.#boot();
  }
}
