export type ProblemKind =
  | 'not-closed'
  | 'partition-table'
  | 'boot-sector'
  | 'volume-size'
  | 'fat-copies'
  | 'broken-chain'
  | 'loop'
  | 'cross-link'
  | 'half-moved'
  | 'size-mismatch'
  | 'lost-clusters'
  | 'marked-free'
  | 'orphaned-name'
  | 'bad-name'
  | 'duplicate-name'
  | 'dot-entry'
  | 'bad-entry'
  | 'checksum'
  | 'free-count'
  | 'label'
  | 'unreadable';

export interface Problem {
  kind: ProblemKind;
  /** The file or directory concerned, if there is one. */
  path?: string;
  /** For an unreadable block, its number on the card. */
  block?: number;
  message: string;
  repaired: boolean;
}

export interface CheckResult {
  /** What was wrong with the volume as it was found. */
  problems: Problem[];
  /** The files that a repair made of lost data, and those in the directories that it brought back. */
  recovered: string[];
}

export interface CheckProgress {
  /** A repair goes over the volume again after each kind of repairing. */
  pass: number;
  /** Steps of this pass. */
  done: number;
  total: number;
}
