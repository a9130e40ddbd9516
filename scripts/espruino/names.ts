/** What users and the board see. Every other property of the bundle's own may be renamed or dropped. */
const API = {
  module: 'connect',
  options: 'sck miso mosi maxHz crc restore',
  hardware: 'setup send write mode baud data count',
  interpreter:
    'toUint8Array isUTF8 toArrayBuffer sum mapInPlace getAddressOf nativeCall pipe memory stackEndAddress',
  volume:
    'type unclean open readFile writeFile appendFile readdir mkdir rmdir unlink rename stat statfs sync close',
  file: 'read write pipe stat truncate preallocate sync close',
  results: 'bytesRead bytesWritten buffer bsize blocks bfree bavail',
  stats: 'size dir attributes mtimeMs isFile isDirectory',
  errors: 'code path',
};

/** Every object on Espruino inherits these, so a property of such a name is never undefined. */
export const INHERITED_BY_ALL = ['on', 'emit', 'clone', 'removeListener', 'removeAllListeners'];

const TypedArray = Object.getPrototypeOf(Uint8Array);
const BUILT_INS = [Object, Function, Array, String, Number, Date, Error, Math, JSON, RegExp, TypedArray];

export const FIXED_NAMES: ReadonlySet<string> = new Set([
  ...Object.values(API).flatMap((names) => names.split(' ')),
  ...INHERITED_BY_ALL,
  ...BUILT_INS.flatMap((owner) => [owner, owner.prototype ?? {}]).flatMap(Object.getOwnPropertyNames),
]);
