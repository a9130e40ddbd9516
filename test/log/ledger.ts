// Follows what the cards of a soak hold, by reading them as a PC would.
import assert from 'node:assert/strict';
import { crc32 } from '../../src/block/crc32.ts';
import { onPc } from './rig.ts';

export const HEADER = 'id,reading\n';

/** Its length and its filling both follow from the id, so a torn or mixed record cannot pass. */
export const recordOf = (id) => `${id},${String(id % 997).repeat(5 + (id % 23))}\n`;

export class Ledger {
  /** By id: how often a record has been found, and whether the log has called it synced, or doubled and then lost its power. */
  found;
  synced;
  announced;
  /** By card: its files that are not deleted yet, with how much of each has been read, and its latest id. */
  #cards = new Map();

  constructor(records) {
    [this.found, this.synced, this.announced] = [0, 0, 0].map(() => new Uint8Array(records));
  }

  /** Reads what a card has gained. With `whole`, it also makes sure that the rest has not changed. */
  read(card, whole = false) {
    if (!this.#cards.has(card)) this.#cards.set(card, { files: new Map(), lastId: -1 });
    const known = this.#cards.get(card);
    onPc(card.store.clone(), (volume) => {
      const names = volume.readdir('/logs').sort();
      assert.equal(names.pop(), 'notes.txt');
      for (const name of known.files.keys()) {
        if (name < names[0]) known.files.delete(name);
        else assert.ok(names.includes(name), `${name} is gone, and was not the oldest`);
      }
      for (const name of names) {
        const seen = known.files.get(name);
        if (!whole && seen?.size === volume.stat(`/logs/${name}`).size) continue;
        const bytes = volume.readFile(`/logs/${name}`);
        if (seen) assert.equal(crc32(bytes.subarray(0, seen.size)), seen.crc, `${name} has changed`);
        else assert.equal(bytes.toString('latin1', 0, HEADER.length), HEADER, name);
        this.#readRecords(known, name, bytes.toString('latin1', seen?.size ?? HEADER.length));
        known.files.set(name, { size: bytes.length, crc: crc32(bytes) });
      }
    });
  }

  #readRecords(known, name, text) {
    for (const line of text.match(/[^\n]*\n|[^\n]+/g) ?? []) {
      const id = Number.parseInt(line, 10);
      assert.equal(line, recordOf(id), `a torn record in ${name}`);
      assert.ok(id > known.lastId, `record ${id} is doubled or out of order in ${name}`);
      known.lastId = id;
      this.found[id]++;
    }
  }

  /** Returns how many records lie on two cards, each of them announced by a 'duplicate' event. */
  checkTotals() {
    let doubled = 0;
    this.found.forEach((count, id) => {
      assert.ok(count >= this.synced[id], `record ${id} was synced, and is lost`);
      assert.ok(count <= 1 + this.announced[id], `record ${id} is doubled`);
      if (count > 1) doubled++;
    });
    return doubled;
  }
}
