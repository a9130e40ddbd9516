// What the driver uses of the interpreter. The build leaves these names as globals.

/** What the interpreter takes as data. The object stands for `count` copies of its `data`. */
export type Bytes = number | string | Uint8Array | { data: Bytes; count: number };

export declare const E: {
  toUint8Array(...parts: Bytes[]): Uint8Array;
  /** The low byte of each element. A whole Uint8Array shares its memory with the string. */
  toString(elements: Uint8Array | Uint16Array): string;
  isUTF8(text: string): boolean;
  toArrayBuffer(text: string): ArrayBuffer;
  sum(elements: Int8Array | Uint8Array | Uint16Array | ArrayBuffer): number;
  /** Sets each `to[i]` to `map[from[i]]`, or to 0 where the map has no such element. */
  mapInPlace(from: Uint16Array, to: Uint8Array, map: number[]): void;
  /** 0 unless the data lies in one piece. */
  getAddressOf(data: Uint8Array, flat: true): number;
  nativeCall(offset: number, signature: string, code: string): (...values: number[]) => number;
  pipe(source: object, destination: object, options?: object): void;
};

export declare const process: { memory(collectGarbage: false): { stackEndAddress?: number } };

/** In seconds. */
export declare function getTime(): number;
