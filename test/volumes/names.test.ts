import { afterEach, expect, it, vi } from 'vitest';
import { fsckFindings, mkfsImage } from '../support/images.ts';
import { describeWith, runTool } from '../support/tools.ts';
import { ALL_TYPES, FAT_TYPES, labelled, mtool, pcList, pcWrite } from './support/pc.ts';
import { littleEndian, peek, poke, rawFat } from './support/raw.ts';
import { failureOf, refusalOf, use } from './support/use.ts';

const TOOLS = ['dosfstools', 'exfatprogs', 'mtools'];

const SPELLINGS = [
  ['Latin', 'Über Ærø.txt', 'üBER æRØ.TXT'],
  ['Cyrillic', 'Журнал.txt', 'жУРНАЛ.txt'],
  ['Greek', 'οδός.txt', 'ΟΔΌΣ.txt'],
  ['Armenian', 'Տուն.txt', 'տՈՒՆ.txt'],
  ['full-width letters', 'Ｌｏｇ日本.txt', 'ｌＯＧ日本.txt'],
  ['composed accents', 'Caf\u00e9 menu.txt', 'CAFE\u0301 MENU.txt'],
  ['decomposed accents', 'My re\u0301sume\u0301.txt', 'MY R\u00c9SUM\u00c9.txt'],
  ['decomposed Hangul', '한글.txt'.normalize('NFD'), '한글.txt'],
  ['trailing dots and spaces', 'notes.txt', 'notes.txt. . '],
];

describeWith(TOOLS, 'a name that a PC wrote', () => {
  it.each(SPELLINGS)('is found however it is typed: %s', (_, stored, typed) => {
    const image = mkfsImage('fat16');
    pcWrite(image, stored, 'theirs');
    use(image, (volume) => {
      expect(volume.readdir('/')).toEqual([stored]);
      volume.appendFile(typed, ', ours');
      expect(volume.readFile(stored, 'utf8')).toBe('theirs, ours');
    });
    expect(pcList(image)).toEqual([stored]);
  });

  it('is told from its other spelling when a PC has stored both', () => {
    const image = mkfsImage('fat16');
    const names = ['caf\u00e9 menu', 'cafe\u0301 menu'];
    for (const name of names) pcWrite(image, name, name);
    expect(use(image, (volume) => names.map((name) => volume.readFile(name, 'utf8')))).toEqual(names);
  });

  it.each([
    [undefined, '\x9a\x9d', 'Ü¥'],
    [850, '\x9a\x9d', 'ÜØ'],
    [866, '\x86\x93', 'ЖУ'],
    [932, '\x93\xfa\x95\x5c', '日表'],
  ])('is read in code page %s when it is short', (codePage, bytes, name) => {
    const image = mkfsImage('fat16');
    pcWrite(image, 'X.TXT', 'found');
    poke(image, rawFat(image).root, bytes);
    const read = (volume) => [volume.readdir('/'), volume.readFile(`${name.toLowerCase()}.txt`, 'utf8')];
    expect(use(image, read, { codePage })).toEqual([[`${name}.TXT`], 'found']);
  });

  it('cannot be read in a code page that does not exist', () => {
    expect(refusalOf(mkfsImage('fat12'), { codePage: 1 }).message).toMatch(/^EINVAL.*codePage/);
  });
});

for (const type of ['fat16', 'exfat']) {
  describeWith(TOOLS, `a name that is typed on ${type}`, () => {
    it('is kept as typed, and found in any spelling after a new mount', () => {
      const image = mkfsImage(type);
      const pairs = [...SPELLINGS, ['emoji', 'Smiley 😀.txt', 'SMILEY 😀.TXT']];
      use(image, (volume) => {
        for (const [script, stored] of pairs) volume.writeFile(stored, script);
      });
      use(image, (volume) => {
        expect(volume.readdir('/').sort()).toEqual(pairs.map(([, stored]) => stored).sort());
        for (const [script, , typed] of pairs) expect(volume.readFile(typed, 'utf8')).toBe(script);
      });
      expect(fsckFindings(type, image)).toBe('');
    });

    it('is not taken for a different word', () => {
      const names = ['Maße', 'Masse', 'ılık', 'ilik', 'resume', 'résumé', ' lead', 'lead'];
      use(mkfsImage(type), (volume) => {
        for (const name of names) volume.writeFile(name, name);
        expect(names.map((name) => volume.readFile(name, 'utf8'))).toEqual(names);
      });
    });

    it('may use backslashes, and loses trailing dots and spaces', () => {
      use(mkfsImage(type), (volume) => {
        volume.mkdir('\\logs. \\2026', { recursive: true });
        volume.writeFile('logs\\2026/day one...', 'x');
        expect(volume.readdir('/', { recursive: true }).sort()).toEqual([
          'logs',
          'logs/2026',
          'logs/2026/day one',
        ]);
      });
    });

    it('is refused, with the reason, if the volume cannot hold it', () => {
      use(mkfsImage(type), (volume) => {
        const refusal = (name) => failureOf(() => volume.writeFile(name, 'x')).message;
        for (const letter of '"*:<>?|\n') expect(refusal(`a${letter}b`)).toContain(JSON.stringify(letter));
        expect(refusal('. .')).toMatch(/^EINVAL.*only dots and spaces/);
        expect(refusal('😀'.repeat(128))).toMatch(/^ENAMETOOLONG/);
        expect(volume.readdir('/')).toEqual([]);
      });
    });
  });
}

describeWith(TOOLS, 'a time on FAT', () => {
  afterEach(() => vi.unstubAllEnvs());
  const mtimeOf = (image, options) =>
    use(image, (volume) => volume.stat('/FILE').mtime.toISOString(), options);

  function stamped(date, time) {
    const image = mkfsImage('fat12');
    pcWrite(image, 'FILE', 'x');
    poke(image, rawFat(image).root + 22, [...littleEndian(time, 2), ...littleEndian(date, 2)]);
    return image;
  }

  it('is read as local time, or as UTC by option', () => {
    vi.stubEnv('TZ', 'America/New_York');
    const noonIn = (month) => stamped((44 << 9) | (month << 5) | 15, 12 << 11);
    expect(mtimeOf(noonIn(1))).toBe('2024-01-15T17:00:00.000Z');
    expect(mtimeOf(noonIn(7))).toBe('2024-07-15T16:00:00.000Z');
    expect(mtimeOf(noonIn(7), { timeZone: 'utc' })).toBe('2024-07-15T12:00:00.000Z');
  });

  it.each([
    ['local', '2024-07-16   5:30'],
    ['utc', '2024-07-15  20:30'],
  ])('is written as a PC then shows it, in %s time', (timeZone, shown) => {
    vi.stubEnv('TZ', 'Asia/Tokyo');
    const image = mkfsImage('fat12');
    use(image, (volume) => volume.writeFile('/FILE', 'x'), {
      timeZone,
      now: () => Date.UTC(2024, 6, 15, 20, 30),
    });
    expect(String(mtool('mdir', image))).toContain(shown);
  });

  it.each([
    ['zero', 0, 0],
    ['in month 15', (44 << 9) | (15 << 5) | 1, 0],
    ['on 30 February', (44 << 9) | (2 << 5) | 30, 0],
    ['at hour 31', (44 << 9) | (2 << 5) | 1, 0xffff],
  ])('is the start of 1980 when it is %s', (_, date, time) => {
    expect(mtimeOf(stamped(date, time), { timeZone: 'utc' })).toBe('1980-01-01T00:00:00.000Z');
  });

  it('is written as the start of 1980 by a host whose clock was never set', () => {
    const image = mkfsImage('fat12');
    use(image, (volume) => volume.writeFile('/FILE', 'x'), { now: () => 5000 });
    expect(String(mtool('mdir', image))).toContain('1980-01-01   0:00');
  });
});

describeWith(TOOLS, 'the label', () => {
  function pcLabel(type, image) {
    if (type !== 'exfat') return String(runTool('fatlabel', ['-c', '437', image])).trim();
    return /label: (.*)/.exec(runTool('exfatlabel', [image]))?.[1] ?? '';
  }

  it.each(ALL_TYPES)('is read, changed and removed on %s', (type) => {
    const image = labelled(type, 'OLD NAME');
    use(image, (volume) => {
      expect(volume.label).toBe('OLD NAME');
      volume.setLabel('Über 2');
    });
    const stored = type === 'exfat' ? 'Über 2' : 'ÜBER 2';
    expect([pcLabel(type, image), use(image, (volume) => volume.label)]).toEqual([stored, stored]);
    use(image, (volume) => volume.setLabel(''));
    expect(pcLabel(type, image)).toBe('');
    expect(fsckFindings(type, image)).toBe('');
  });

  it.each(ALL_TYPES)('is added to %s beside a file of the same name', (type) => {
    const image = mkfsImage(type);
    use(image, (volume) => {
      expect(volume.label).toBe('');
      volume.writeFile('/LABEL', 'file');
      volume.setLabel('LABEL');
      expect(failureOf(() => volume.setLabel('TWELVE CHARS')).message).toMatch(/^EINVAL.*11/);
      expect(volume.readFile('/LABEL', 'utf8')).toBe('file');
    });
    expect(pcLabel(type, image)).toBe('LABEL');
    expect(fsckFindings(type, image)).toBe('');
  });

  it.each(FAT_TYPES)('is no file on %s', (type) => {
    const image = labelled(type, 'DATA');
    expect(use(image, (volume) => failureOf(() => volume.unlink('/DATA')).code)).toBe('ENOENT');
    pcWrite(image, 'OTHER', 'file');
    poke(image, rawFat(image).slotOf('OTHER      '), 'DATA ');
    const seen = use(image, (volume) => [volume.readdir('/'), volume.readFile('/DATA', 'utf8')]);
    expect(seen).toEqual([['DATA'], 'file']);
  });

  it('comes from the root when Windows has left the boot sector stale', () => {
    const image = labelled('fat32', 'OLD');
    poke(image, rawFat(image).root, 'NEW');
    expect(peek(image, 71, 3).toString()).toBe('OLD');
    expect(use(image, (volume) => volume.label)).toBe('NEW');
  });
});

describeWith(TOOLS, 'letters that only look alike', () => {
  const PAIRS = [
    '\xb5\u03bc',
    '\u2126\u03a9',
    '\u212aK',
    '\u212b\xc5',
    '\u03d1\u03b8',
    '\u017fs',
    '\uf900\u8c48',
    '\u037e;',
  ];

  it.each(ALL_TYPES)('name different files on %s', (type) => {
    const image = mkfsImage(type);
    const names = PAIRS.flatMap((pair, index) => [...pair].map((letter) => `${index}${letter}F.txt`));
    use(image, (volume) => {
      for (const name of names) volume.writeFile(`/${name}`, name);
    });
    expect(use(image, (volume) => names.map((name) => volume.readFile(`/${name}`, 'utf8')))).toEqual(names);
    expect(fsckFindings(type, image)).toBe('');
  });
});
