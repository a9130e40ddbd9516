export { probeCapacity, SdCard } from './facade/async/card.ts';
export { check, format, listPartitions } from './facade/async/maintenance.ts';
export { mount } from './facade/async/mount.ts';
export type { Dir, FileHandle, Volume } from './facade/async/volume.ts';
export * from './facade/shared-exports.ts';
