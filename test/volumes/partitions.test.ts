import { truncateSync } from 'node:fs';
import { listPartitions } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { blankImage, fileDevice, fsckFindings, MIB, mkfsImage, patternBytes } from '../support/images.ts';
import { describeWith, runTool } from '../support/tools.ts';
import { ALL_TYPES, cardWith, extract, labelled, partition, pcRead, place, tableOf } from './support/pc.ts';
import { littleEndian, peek, poke } from './support/raw.ts';
import { refusalOf, use } from './support/use.ts';

const TOOLS = ['dosfstools', 'exfatprogs', 'mtools', 'fdisk'];
const DATA = 'EBD0A0A2-B9E5-4433-87C0-68B6B72699C7';

const labelOf = (card, options) => use(card, (volume) => volume.label, options);
const listed = (card) => listPartitions(fileDevice(card));

/** A card with a 2 MiB FAT volume in each partition that `labels` names by number. */
function partitioned(script, labels) {
  const card = partition(blankImage(24 * MIB), script);
  for (const { node, start } of tableOf(card).partitions) {
    const label = labels[node.slice(card.length)];
    if (label) place(card, start, labelled('fat12', label));
  }
  return card;
}

const logicalCard = () =>
  partitioned('2048,4096,83\n8192,,5\n10240,4096,83\n16384,4096,1\n22528,4096,1', { 6: 'SIX', 7: 'SEVEN' });

const gptCard = () =>
  partitioned(`label: gpt\n2048,4096,U\nsize=4096,type=${DATA},name="Données"`, { 1: 'EFI', 2: 'DATA' });

function expectSameAsSfdisk(card) {
  const expected = tableOf(card)
    .partitions.filter(({ type }) => type !== '5')
    .map(({ node, start, size, type }) => ({
      number: Number(node.slice(card.length)),
      start,
      blockCount: size,
      type: type.toLowerCase().padStart(2, '0'),
    }));
  expect(listed(card)).toMatchObject(expected);
}

describeWith(TOOLS, 'a card with no table', () => {
  it.each(ALL_TYPES)('mounts %s at block 0, and lists it as number 0', (type) => {
    const card = labelled(type, 'WHOLE');
    expect(listed(card)).toMatchObject([{ number: 0, start: 0, table: 'none', content: type }]);
    expect(labelOf(card)).toBe('WHOLE');
    expect(refusalOf(card, { partition: 1 }).message).toMatch(/no partition 1.*no table/);
  });

  it('is not misled by a boot message where the table would be', () => {
    const card = labelled('fat32', 'WINDOWS');
    poke(card, 446, 'ss any key to restart this computer, or take the disk out first.');
    expect(labelOf(card)).toBe('WINDOWS');
  });

  it('is not misled by an entry for the volume itself', () => {
    expect(labelOf(mkfsImage('fat16', { args: ['--mbr=y', '-n', 'SELF'] }))).toBe('SELF');
  });

  it('is not misled by boot code that reads as a valid entry', () => {
    const card = labelled('fat16', 'CODE');
    poke(card, 446, [0, 0, 0, 0, 6, 0, 0, 0, ...littleEndian(9000, 4), ...littleEndian(100, 4)]);
    expect(labelOf(card)).toBe('CODE');
  });
});

describeWith(TOOLS, 'an MBR', () => {
  it.each([
    ['fat32', 'b'],
    ['fat16', '4'],
    ['fat32', '7'],
    ['exfat', 'c'],
    ['fat12', '83'],
  ])('has %s found in a partition of type %s', (type, typeByte) => {
    expect(use(cardWith(mkfsImage(type), typeByte), (volume) => volume.type)).toBe(type);
  });

  it('lists logical partitions as sfdisk does', () => {
    const card = logicalCard();
    expectSameAsSfdisk(card);
    expect(listed(card).map(({ content }) => content)).toEqual(['blank', 'blank', 'fat12', 'fat12']);
  });

  it('mounts the first volume by default, and any by number', () => {
    const card = logicalCard();
    expect(labelOf(card)).toBe('SIX');
    expect(labelOf(card, { partition: 7 })).toBe('SEVEN');
    expect(refusalOf(card, { partition: 5 }).message).toMatch(/^EMEDIUMTYPE.*partition 5 is blank/);
    expect(refusalOf(card, { partition: 3 }).message).toMatch(/no partition 3; the card has 1, 5, 6, 7/);
  });

  it('writes to a logical partition and nowhere else', () => {
    const card = logicalCard();
    const { start, size } = tableOf(card).partitions[3];
    const outside = () => [peek(card, 0, start * 512), peek(card, (start + size) * 512, 8 * MIB)];
    const before = Buffer.concat(outside());
    const content = patternBytes(2_000_000);
    use(card, (volume) => volume.writeFile('/big', content));
    expect(Buffer.concat(outside()).equals(before)).toBe(true);
    const volume = extract(card, start, size);
    expect(fsckFindings('fat12', volume)).toBe('');
    expect(pcRead(volume, 'big').equals(content)).toBe(true);
  });

  it('ends a chain of logical partitions that loops', () => {
    const card = logicalCard();
    const link = peek(card, 8192 * 512 + 462, 16);
    poke(card, (8192 + link.readUInt32LE(8)) * 512 + 462, link);
    expect(listed(card).map(({ number }) => number)).toEqual([1, 5, 6]);
  });

  it('wins over the boot sector that the card had before it was partitioned', () => {
    const card = labelled('fat16', 'OLD');
    const oldBoot = peek(card, 0, 440);
    poke(card, 0, Buffer.alloc(512));
    place(partition(card, '2048,4096,1'), 2048, labelled('fat12', 'NEW'));
    poke(card, 0, oldBoot);
    expect(labelOf(card)).toBe('NEW');
  });

  it('wins over a GPT left behind it', () => {
    const card = gptCard();
    poke(card, 0, peek(partition(blankImage(24 * MIB), '2048,4096,1'), 0, 512));
    expect(listed(card)).toMatchObject([{ table: 'mbr', start: 2048 }]);
  });
});

describeWith(TOOLS, 'a GPT', () => {
  it('is listed as sfdisk lists it, with names', () => {
    const card = gptCard();
    expectSameAsSfdisk(card);
    expect(listed(card)[1]).toMatchObject({ table: 'gpt', name: 'Données', content: 'fat12' });
  });

  it('has its data partition preferred to the EFI one before it', () => {
    const card = gptCard();
    expect(labelOf(card)).toBe('DATA');
    expect(labelOf(card, { partition: 1 })).toBe('EFI');
  });

  it('has its EFI partition mounted when there is no other', () => {
    expect(labelOf(partitioned('label: gpt\n2048,4096,U', { 1: 'EFI' }))).toBe('EFI');
  });

  it.each([
    ['header', 512 + 40],
    ['table', 1024 + 128 + 33],
  ])('is read from the backup when the first %s is damaged', (_, offset) => {
    const card = gptCard();
    poke(card, offset, [0x55]);
    expect(labelOf(card)).toBe('DATA');
    // As when an image has been written to a larger card.
    truncateSync(card, 32 * MIB);
    expect(labelOf(card)).toBe('DATA');
  });

  it('is named in the error when both copies are damaged', () => {
    const card = gptCard();
    for (const header of [512, 24 * MIB - 512]) poke(card, header + 40, [0x55]);
    expect(refusalOf(card).message).toMatch(/^EMEDIUMTYPE: both copies of the GPT are damaged/);
  });

  it('is named in the error when it is made for 4096-byte sectors', () => {
    const card = blankImage(16 * MIB);
    runTool('fdisk', ['-b', '4096', card], { input: 'g\nn\n\n\n\nw\n' });
    expect(refusalOf(card).message).toMatch(/^EMEDIUMTYPE.*4096-byte sectors/);
  });
});

describeWith([...TOOLS, 'e2fsprogs', 'ntfs-3g'], 'a card with no usable volume', () => {
  const madeBy = (tool, ...args) => {
    const image = blankImage(4 * MIB);
    runTool(tool, [...args, image]);
    return image;
  };

  it.each([
    ['NTFS', () => madeBy('mkntfs', '-F', '-Q')],
    ['ext4', () => madeBy('mkfs.ext4', '-F')],
    ['blank', () => blankImage(MIB)],
    ['FAT12 with 4096-byte sectors', () => madeBy('mkfs.fat', '-S', '4096')],
    ['FAT12 with 1024-byte sectors', () => madeBy('mkfs.fat', '-S', '1024')],
  ])('is said to be %s, with or without a table', (name, make) => {
    const volume = make();
    expect(refusalOf(volume).message).toMatch(new RegExp(`^EMEDIUMTYPE.*the card is ${name}`));
    expect(refusalOf(cardWith(volume, '7')).message).toContain(`partition 1 is ${name}`);
  });

  it('has the sector size of an exFAT volume named', () => {
    const card = mkfsImage('exfat');
    poke(card, 108, [12]);
    expect(refusalOf(card).message).toContain('exFAT with 4096-byte sectors');
  });

  it('is blank when erased to ones, and unknown when it holds noise', () => {
    const card = blankImage(MIB);
    poke(card, 0, Buffer.alloc(MIB, 0xff));
    expect(refusalOf(card).message).toMatch(/the card is blank; format it/);
    poke(card, 0, patternBytes(MIB));
    expect(refusalOf(card).message).toMatch(/no known format/);
  });

  it('is told apart from an empty table and an empty image', () => {
    expect(refusalOf(partition(blankImage(MIB), 'label: dos')).message).toMatch(/table lists nothing/);
    expect(refusalOf(blankImage(0)).message).toMatch(/is empty/);
  });

  it('does not hide a volume in a later partition', () => {
    const card = partitioned('2048,8192,7\n,4096,1', { 2: 'SECOND' });
    place(card, 2048, madeBy('mkntfs', '-F', '-Q'));
    expect(labelOf(card)).toBe('SECOND');
  });
});

describeWith(TOOLS, 'a partition that a PC would not show', () => {
  it.each([
    ['label: gpt\n2048,4096,U\n,4096,7C3457EF-0000-11AA-AA11-00306543ECAC', /EFI system partition/],
    ['label: gpt\n2048,4096,19A710A2-B3CA-11E4-B026-10604B889DCF\n,4096,L', /Android/],
    ['2048,4096,27\n,4096,7', /recovery/],
  ])('is mounted only on request when the data is in another format: %s', (script, named) => {
    const card = partitioned(script, { 1: 'HIDDEN' });
    poke(card, tableOf(card).partitions[1].start * 512 + 32, 'NXSB');
    expect(refusalOf(card)).toMatchObject({ code: 'EMEDIUMTYPE', message: expect.stringMatching(named) });
    expect(refusalOf(card).message).toMatch(/partition 2 is APFS/);
    expect(labelOf(card, { partition: 1 })).toBe('HIDDEN');
  });

  it('is not there at all once its MBR type is 0', () => {
    const card = partitioned('2048,4096,1\n,4096,1', { 1: 'DELETED', 2: 'KEPT' });
    poke(card, 446 + 4, [0]);
    expect(labelOf(card)).toBe('KEPT');
    expect(listed(card).map(({ number }) => number)).toEqual([2]);
  });
});

describeWith(TOOLS, 'an image that ends before its volume starts', () => {
  it.each([
    ['an MBR', () => partitioned('8192,4096,1', { 1: 'DATA' }), MIB],
    ['a GPT, after the EFI partition', gptCard, 3 * MIB],
    ['a GPT, inside the table', gptCard, 4096],
    ['an extended partition', logicalCard, 4 * MIB],
    ['a logical partition', logicalCard, 4 * MIB + 512],
  ])('is called short, with no advice to format: %s', (_, make, bytes) => {
    const card = make();
    truncateSync(card, bytes);
    expect(refusalOf(card).message).toMatch(
      /^EMEDIUMTYPE: the card or image ends before .*copy the whole card again$/,
    );
  });
});
