import type { BlockDevice } from '../../block/device.ts';
import { DirBase } from '../directory/dir-base.ts';
import type { Dirent } from '../directory/dirent.ts';
import { FileBase } from '../file/file-base.ts';
import type { ReadStreamOptions } from '../file/streams.ts';
import type { Mount } from '../mount/mount.ts';
import { VolumeBase } from '../volume/volume-base.ts';
import { linesOf } from './lines.ts';

/** An open file. */
export class FileHandle extends FileBase<'blocking'> {
  /** The file is closed when the loop ends, unless `autoClose` is false. */
  readLines(
    options?: Pick<ReadStreamOptions, 'encoding' | 'start' | 'end' | 'autoClose'>,
  ): IterableIterator<string> {
    return linesOf(this, options);
  }

  [Symbol.dispose](): void {
    this.close();
  }
}

/** An open directory. Iterating over it closes it. */
export class Dir extends DirBase<'blocking'> {
  *[Symbol.iterator](): IterableIterator<Dirent> {
    try {
      for (let entry = this.read(); entry; entry = this.read()) yield entry;
    } finally {
      this.close();
    }
  }

  [Symbol.dispose](): void {
    this.close();
  }
}

/** A mounted volume. */
export class Volume<Device extends BlockDevice = BlockDevice> extends VolumeBase<
  'blocking',
  FileHandle,
  Dir,
  Device
> {
  /** @internal */
  constructor(mount: Mount<'blocking', Device>) {
    super(mount, { FileHandle, Dir });
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
