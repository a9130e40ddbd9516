/** Unlike `to.set(from.subarray(...))`, this allocates no view for each block. */
export function copyBytes(from: Uint8Array, start: number, to: Uint8Array, at: number, length: number): void {
  const end = start + length;
  let source = start;
  let target = at;
  for (; source + 4 <= end; source += 4, target += 4) {
    to[target] = from[source];
    to[target + 1] = from[source + 1];
    to[target + 2] = from[source + 2];
    to[target + 3] = from[source + 3];
  }
  while (source < end) to[target++] = from[source++];
}
