import { describe, expect, it } from 'vitest';
import { blankImage, MIB, patternBytes } from '../../../test/support/images.ts';
import { openTarget } from './open.ts';
import { parseTarget } from './parse.ts';

describe.each(['image', 'sim'])('--%s', (kind) => {
  it('stores a block in the file, and leaves the file alone when read-only', async () => {
    const target = parseTarget({ [kind]: blankImage(4 * MIB) });
    const writable = await openTarget(target);
    expect(writable.card?.type).toBe(kind === 'sim' ? 'SDSC' : undefined);
    await writable.device.write(7, patternBytes(512));
    await writable.close();

    const { device, close } = await openTarget(target, { readOnly: true });
    const block = Buffer.alloc(512);
    await expect(device.write(7, block)).rejects.toMatchObject({ code: 'EROFS' });
    await device.read(7, block);
    expect(block).toEqual(patternBytes(512));
    await close();
  });

  it('names a file that is missing', async () => {
    await expect(openTarget(parseTarget({ [kind]: 'no-such.img' }))).rejects.toThrow(/^ENOENT.*no-such.img/);
  });
});

it('says that an empty file cannot be a simulated card', async () => {
  await expect(openTarget(parseTarget({ sim: blankImage(0) }))).rejects.toThrow(/^EMEDIUMTYPE: .* is empty/);
});

it('starts the card through the wrapped port, at the clock asked for, and closes it on failure', async () => {
  const target = parseTarget({ sim: blankImage(4 * MIB), maxHz: '2M' });
  const unwired = (port) => ({ ...port, device: { ...port.dummy } });
  await expect(openTarget(target, { wrapPort: unwired })).rejects.toMatchObject({ code: 'ENOMEDIUM' });
  // An image that was still open for writing would give EBUSY.
  const { card, close } = await openTarget(target);
  expect(card.hz).toBe(2_000_000);
  await close();
});
