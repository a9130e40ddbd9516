import type { ReadStream, WriteStream } from 'node:fs';
import type { BlockDevice } from '../../block/device.ts';
import type { PathLike } from '../calls/types.ts';
import { DirBase } from '../directory/dir-base.ts';
import type { Dirent } from '../directory/dirent.ts';
import { FileBase } from '../file/file-base.ts';
import type { Mount } from '../mount/mount.ts';
import { VolumeBase } from '../volume/volume-base.ts';
import { type ReadStreamOptions, readStream, type WriteStreamOptions, writeStream } from './streams.ts';

/** An open file. */
export class FileHandle extends FileBase<'async'> {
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

  createReadStream(path: PathLike, options?: ReadStreamOptions | BufferEncoding): ReadStream {
    return readStream(this, path, options);
  }

  /** The data is on the card once the stream emits 'close', which `pipeline` waits for. */
  createWriteStream(path: PathLike, options?: WriteStreamOptions | BufferEncoding): WriteStream {
    return writeStream(this, path, options);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
