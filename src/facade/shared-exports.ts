// What both entry points export unchanged.
export type { BlockDevice } from '../block/device.ts';
export type { Partition, PartitionContent } from '../block/partitions.ts';
export { type BusLock, busLock } from '../bus/lock.ts';
export type { SpiPort } from '../bus/port.ts';
export { type TracedPort, type TraceOutput, traceLog, traceVcd } from '../bus/trace/index.ts';
export type { Clock, SpiDevice } from '../bus/types.ts';
export type { ProbeOptions, ProbeResult } from '../card/probe.ts';
export type { Cid, Csd, Ocr, Scr } from '../card/registers.ts';
export type { Workaround } from '../card/workarounds.ts';
export type { SdError } from '../io/errors.ts';
export type { Awaitable } from '../io/operation.ts';
export type { VolumeType } from '../layout/layout.ts';
export type {
  CheckOptions,
  CheckProgress,
  CheckResult,
  Problem,
  ProblemKind,
} from '../maintenance/check/index.ts';
export type { FormatOptions, FormatProgress, FormatResult } from '../maintenance/format/index.ts';
export type {
  Attributes,
  CopyOptions,
  MkdirOptions,
  OpendirOptions,
  PathLike,
  ReaddirOptions,
  ReadFileOptions,
  ReadResult,
  RmOptions,
  StatOptions,
  TimeLike,
  TransferOptions,
  WriteFileOptions,
  WriteResult,
} from './calls/types.ts';
export type { CardOptions, CardTimeouts, SdCardOptions } from './card/options.ts';
export type { Dirent } from './directory/dirent.ts';
export type { ReadStreamOptions, WriteStreamOptions } from './file/streams.ts';
export type { MountOptions, RepairChoice } from './mount/options.ts';
export { type NodeFs, nodeFs } from './node-fs/index.ts';
