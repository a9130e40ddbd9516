import type { Operation } from '../../io/operation.ts';
import { ClusterSet } from '../../layout/cluster-set.ts';
import { type Entry, SLOTS_PER_BLOCK } from '../../layout/entry.ts';
import type { Layout } from '../../layout/layout.ts';
import type { ProblemKind } from './problem.ts';

/** The order of repairing. Each stage relies on those before it, and the volume is surveyed anew in between. */
export const STAGE = {
  /** The volume's parts are where they are said to be. */
  geometry: 0,
  /** The copies of the FAT agree. */
  copies: 1,
  /** The boot region and the format's own tables are valid. */
  tables: 2,
  /** Entries that can be read only with allowances are made valid. */
  entries: 3,
  /** Every cluster in use is marked so. From here on it is safe to allocate. */
  chains: 4,
  /** No cluster has two owners. From here on it is safe to cut a chain. */
  crossLinks: 5,
  tidying: 6,
  lost: 7,
  summary: 8,
} as const;

export const MAX_FINDINGS = 10_000;
/** The blocks after a directory's end mark that are searched even on a sound volume. */
const BLOCKS_PAST_END = 4;
/** The kinds of finding that a power cut leaves in the stages before `tidying`, and the others that it never does. */
const EARLY_LEFTOVERS: ProblemKind[] = ['fat-copies', 'half-moved'];
const LATE_DAMAGE: ProblemKind[] = ['bad-entry', 'bad-name', 'broken-chain'];

export interface Finding {
  kind: ProblemKind;
  path: string | undefined;
  message: string;
  stage: number;
  /** Absent where nothing can be done. */
  fix?: (() => Operation) | undefined;
  block?: number;
}

export interface Located {
  entry: Entry;
  path: string;
  /** `entry` is as it will be once its stored form is repaired. */
  hasFaultyEntry?: boolean;
}

/** What one pass over a volume finds. */
export class Survey {
  readonly findings: Finding[] = [];
  /** The clusters that files, directories and the format itself own. */
  readonly claimed = new ClusterSet();
  lostClusters = 0;
  /** How many files and directories have all their clusters, and share none. */
  soundChains = 0;
  /** The entries whose chains stop too early. */
  readonly shortChains: Entry[] = [];
  /** How many links of lost clusters no driver would have written. */
  wildLinks = 0;
  /** Whether there is more than a power cut leaves. */
  damaged = false;
  /** Whether some directory ends at a block of zeros, which may be one that a power cut has wiped. */
  endsInZeros = false;
  /** The directory that each unreadable block is part of. */
  readonly unreadableDirectories: Map<number, string> = new Map();
  /** The files in the directories that this repair has brought back. */
  readonly recovered: string[] = [];
  /** How far after a directory's end mark to look for entries that it hides. */
  readonly slotsPastEnd: number;
  /** Clusters that are claimed twice, and who claimed each first, once a second pass has found that out. */
  readonly contested: Map<number, Located | undefined>;

  constructor(thorough: boolean, contested: Iterable<number> = []) {
    this.slotsPastEnd = thorough ? Infinity : BLOCKS_PAST_END * SLOTS_PER_BLOCK;
    this.contested = new Map([...contested].map((cluster) => [cluster, undefined]));
  }

  report(
    kind: ProblemKind,
    path: string | undefined,
    message: string,
    stage: number,
    fix?: () => Operation,
  ): void {
    const finding = { kind, path, message, stage, fix };
    this.damaged ||= stage < STAGE.tidying ? !EARLY_LEFTOVERS.includes(kind) : LATE_DAMAGE.includes(kind);
    if (this.findings.length < MAX_FINDINGS) {
      this.findings.push(finding);
    } else if (stage < this.findings[0].stage) {
      // Junk can yield findings without end. The earliest stage must stay in view, or a later one would run first.
      this.findings[0] = finding;
    }
  }
}

/** `unclear` is a block with no good evidence either way, such as one of zeros. */
export type BlockContent = 'entries' | 'junk' | 'unclear';

/** The part of a check that depends on the on-disk format. */
export interface Inspector {
  readonly layout: Layout;
  /** The size that the volume declares, in blocks. */
  readonly declaredBlocks: number;
  /** Whether a directory's entry records its size. */
  readonly sizedDirectories: boolean;
  /** Where the copies of the FAT lie. */
  readonly fats: { start: number; blocks: number; count: number };
  /** The first byte of a directory slot that is not in use. */
  readonly unusedSlot: number;
  /** The bit of the boot sector that is set while damage is being repaired, if it has a place for one. */
  readonly damageMark: { offset: number; bit: number } | undefined;
  /** Checks the boot region, and returns the format's own chains, such as a bitmap's. */
  inspectSystem(survey: Survey): Operation<Located[]>;
  /** Whether a block holds directory entries. */
  judgeBlock(block: number): Operation<BlockContent>;
  /** Whether a cluster says that it is the first of a directory. */
  startsDirectory(cluster: number): Operation<boolean>;
  /** How much reason there is, from 0 to 2, to doubt that a directory's clusters are its own. */
  doubtOf(directory: Entry): Operation<number>;
  /** As `Layout.readEntry`, but passes over junk. */
  readEntry(directory: Entry, slot: number): Operation<Entry | undefined>;
  /** A directory's entry as it will be once its own record is repaired, so that no absurd size is walked. */
  asRepaired?(directory: Entry): Operation<Entry>;
  /** Checks each slot of a directory, and hands over each file and directory that it lists. */
  inspectDirectory(survey: Survey, directory: Located, visit: (child: Entry) => Operation): Operation;
  /** Calls `visit` for each cluster from `from` up to `to` that is marked in use, and says if it is marked bad. */
  forEachAllocated(
    survey: Survey,
    from: number,
    to: number,
    visit: (cluster: number, bad: boolean) => void,
  ): Operation;
  /** For a format that marks clusters in use apart from their links. */
  isAllocated?(cluster: number): Operation<boolean>;
  markAllocated?(cluster: number): Operation;
  /** Checks the stored counts and the label. */
  inspectSummary(survey: Survey, freeClusters: number): Operation;
  /** Clears every mark that says that the volume was not closed. */
  markClean(): Operation;
}

export function childPath(directory: string, name: string): string {
  return directory === '/' ? `/${name}` : `${directory}/${name}`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
