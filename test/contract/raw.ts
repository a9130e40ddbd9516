/** Edits the bytes of a FAT16 or FAT32 volume that has no partition table, with no driver between. */
export class RawVolume {
  constructor(store) {
    this.store = store;
    const boot = this.read(0);
    const rootSlots = boot.readUInt16LE(17);
    this.linkBytes = rootSlots ? 2 : 4;
    this.fatStart = boot.readUInt16LE(14);
    this.fatBlocks = boot.readUInt16LE(22) || boot.readUInt32LE(36);
    this.rootStart = this.fatStart + 2 * this.fatBlocks;
    const blocks = boot.readUInt16LE(19) || boot.readUInt32LE(32);
    this.clusters = Math.floor((blocks - this.rootStart - rootSlots / 16) / boot[13]);
  }

  read(block) {
    const bytes = Buffer.alloc(512);
    this.store.read(block, bytes);
    return bytes;
  }

  change(block, edit) {
    const bytes = this.read(block);
    edit(bytes);
    this.store.write(block, bytes);
  }

  link(cluster) {
    const at = cluster * this.linkBytes;
    return this.read(this.fatStart + (at >> 9)).readUIntLE(at & 511, this.linkBytes);
  }

  setLink(cluster, value) {
    const at = cluster * this.linkBytes;
    for (const start of [this.fatStart, this.fatStart + this.fatBlocks]) {
      this.change(start + (at >> 9), (block) => block.writeUIntLE(value, at & 511, this.linkBytes));
    }
  }

  /** Edits the entry of an 11-byte short name, in the root's first block. */
  changeEntry(name, edit) {
    this.change(this.rootStart, (block) => {
      const at = block.indexOf(name);
      if (at < 0) throw new Error(`there is no entry for ${name}`);
      edit(block.subarray(at, at + 32));
    });
  }

  firstCluster(name) {
    const root = this.read(this.rootStart);
    return root.readUInt16LE(root.indexOf(name) + 26);
  }
}
