import type { Interface } from 'node:readline';
import type { BlockDevice } from '../../block/device.ts';
import { DirBase } from '../directory/dir-base.ts';
import type { Dirent } from '../directory/dirent.ts';
import { FileBase } from '../file/file-base.ts';
import { lineReader, type ReadStreamOptions } from '../file/streams.ts';
import type { Mount } from '../mount/mount.ts';
import { VolumeBase } from '../volume/volume-base.ts';

/** An open file. */
export class FileHandle extends FileBase<'async'> {
  /** For `for await`. The file is closed at its end, unless `autoClose` is false. */
  readLines(options?: ReadStreamOptions): Interface {
    return lineReader(this.createReadStream(options));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** An open directory. Iterating over it closes it. */
export class Dir extends DirBase<'async'> {
  async *[Symbol.asyncIterator](): AsyncIterableIterator<Dirent> {
    try {
      for (let entry = await this.read(); entry; entry = await this.read()) yield entry;
    } finally {
      await this.close();
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** A mounted volume. Calls that overlap run one at a time, in order. */
export class Volume<Device extends BlockDevice = BlockDevice> extends VolumeBase<
  'async',
  FileHandle,
  Dir,
  Device
> {
  /** @internal */
  constructor(mount: Mount<'async', Device>) {
    super(mount, { FileHandle, Dir });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
