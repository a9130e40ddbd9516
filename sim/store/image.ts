import { type ImageDeviceSync, openImageSync } from '../../src/ports/image/index.ts';
import { checkOptions, oneOf } from '../options.ts';
import { MemoryDevice } from './memory.ts';
import { BLOCK_BYTES, type SimStore } from './store.ts';

export interface ImageStoreOptions {
  /**
   * Only 'read-write' changes the file. 'copy-on-write', the default, keeps writes in memory, and
   * 'read-only' makes the card write-protected.
   */
  mode?: 'copy-on-write' | 'read-only' | 'read-write';
}

/** An image file as the store of a simulated card. */
export class ImageStore implements SimStore {
  readonly blockCount: number;
  readonly readOnly: boolean;
  readonly #image: ImageDeviceSync;
  /** Under copy-on-write: what has been written, and where. */
  #changes: { content: MemoryDevice; blocks: Set<number> } | undefined;

  private constructor(image: ImageDeviceSync, copyOnWrite: boolean) {
    this.#image = image;
    this.blockCount = image.blockCount;
    this.readOnly = image.readOnly && !copyOnWrite;
    if (copyOnWrite) this.#changes = { content: new MemoryDevice(image.blockCount), blocks: new Set() };
  }

  static open(path: string | URL, options: ImageStoreOptions = {}): ImageStore {
    checkOptions('options', options, { mode: oneOf('copy-on-write', 'read-only', 'read-write') });
    const { mode = 'copy-on-write' } = options;
    return new ImageStore(openImageSync(path, { readOnly: mode !== 'read-write' }), mode === 'copy-on-write');
  }

  read(block: number, into: Uint8Array): void {
    this.#image.read(block, into);
    for (let at = 0; at < into.length; at += BLOCK_BYTES) {
      const each = block + at / BLOCK_BYTES;
      if (this.#changes?.blocks.has(each))
        this.#changes.content.read(each, into.subarray(at, at + BLOCK_BYTES));
    }
  }

  write(block: number, data: Uint8Array): void {
    (this.#changes?.content ?? this.#image).write(block, data);
    for (let i = 0; i < data.length / BLOCK_BYTES; i++) this.#changes?.blocks.add(block + i);
  }

  /** Closes the file, and drops what was kept in memory. */
  close(): void {
    this.#changes = undefined;
    this.#image.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
