// Images are often handed round in forms that are not raw. Taken for raw, they would look unformatted.
import { hasText } from '../../block/identify.ts';
import type { SdError } from '../../io/errors.ts';
import { imageError } from './errors.ts';

type Signature = [name: string, offset: number, magic: string];

const PACKINGS: Signature[] = [
  ['gzip', 0, '\x1f\x8b\x08'],
  ['bzip2', 4, '1AY&SY'],
  ['xz', 0, '\xfd7zXZ\0'],
  ['Zstandard', 0, '\x28\xb5\x2f\xfd'],
  ['LZ4', 0, '\x04\x22\x4d\x18'],
  ['zip', 0, 'PK\x03\x04'],
  ['7-Zip', 0, '7z\xbc\xaf\x27\x1c'],
  ['RAR', 0, 'Rar!\x1a\x07'],
  ['tar', 257, 'ustar'],
];

/** A fixed VHD is raw with a footer, and opens. The other kinds of VHD begin with a copy of that footer. */
const VIRTUAL_DISKS: Signature[] = [
  ['QCOW', 0, 'QFI\xfb'],
  ['QED', 0, 'QED\0'],
  ['VHDX', 0, 'vhdxfile'],
  ['dynamic VHD', 0, 'conectix'],
  ['VMDK', 0, 'KDMV'],
  ['VMDK', 0, 'COWD'],
  ['VMDK', 0, '# Disk DescriptorFile'],
  ['VDI', 64, '\x7f\x10\xda\xbe'],
];

/** The error for a file that begins with `head`, unless it may be a raw image. */
export function foreignFormat(path: string | URL, head: Uint8Array): SdError | undefined {
  const nameIn = (signatures: Signature[]): string | undefined =>
    signatures.find(([, offset, magic]) => hasText(head, offset, magic))?.[0];
  const packing = nameIn(PACKINGS);
  if (packing)
    return imageError('EMEDIUMTYPE', path, `it is packed with ${packing}`, 'unpack it to a raw image');
  const disk = nameIn(VIRTUAL_DISKS);
  if (!disk) return undefined;
  const advice = 'make a raw image of it, as "qemu-img convert -O raw" does';
  return imageError('EMEDIUMTYPE', path, `it is a virtual disk in the ${disk} format`, advice);
}
