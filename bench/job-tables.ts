// The tables of work beside the nine workloads, in virtual time.
import type { SimCardProfile } from 'sdcard-fs/sim';
import { checkNearlyFull } from './check.ts';
import { appendWithUnknownCount, pageBusyWrite, queuedAppends, removeTree, syncFourLogs } from './chores.ts';
import type { Cost } from './cost.ts';
import { type Crowd, oneMoreFile } from './directories.ts';
import { fragmentedSpeeds, mountAndStatfs } from './limits.ts';
import { createSmallFiles, putSmallFiles } from './put.ts';
import { figure, table, timeAndWrites } from './table.ts';

const bytesRead = ({ blocksRead }: Cost): string => figure(blocksRead / 2, 0, ' KiB');

export async function chores(): Promise<string> {
  const jobs: Record<string, (profile: SimCardProfile) => Cost | Promise<Cost>> = {
    '100 `appendFile` calls queued at once on one file': queuedAppends,
    '`volume.sync()` of four logs': syncFourLogs,
    '`rm -r` of 1,000 files in 50 directories': removeTree,
    'The same on exFAT': (profile) => removeTree(profile, 'exfat'),
    'Create 500 small files': createSmallFiles,
    '`put` the same files, with their times': putSmallFiles,
    'Append 32 KiB and close, on 256 GB of FAT32 with no free count': (profile) =>
      appendWithUnknownCount(profile, 0),
    'The same when the card is 90% full': (profile) => appendWithUnknownCount(profile, 0.9),
    '`check` of 32 GB of FAT32, 90% full': (profile) => checkNearlyFull(32e9, profile),
    '`check` of 256 GB of exFAT, 90% full': (profile) => checkNearlyFull(256e9, profile),
  };
  const rows: string[][] = [];
  for (const [title, job] of Object.entries(jobs)) {
    const reference = await job('reference');
    rows.push([title, timeAndWrites(reference), timeAndWrites(await job('paged')), bytesRead(reference)]);
  }
  const pages = [8, 16].map((every) => {
    const cost = pageBusyWrite(every);
    return [`Every ${every}th block`, timeAndWrites(cost), figure(cost.seconds / cost.floorSeconds, 2, '×')];
  });
  return [
    table(['Job', 'Reference card', 'Paged card', 'Read'], rows),
    table(['Busy for 1 ms at', 'Write 1 MiB', 'Of the least possible'], pages),
  ].join('\n\n');
}

export function directories(): string {
  const crowds: Crowd[] = [
    ...[10_000, 100_000, 300_000, 1_000_000].map((filesEach) => ({
      type: 'exfat' as const,
      folders: 1,
      filesEach,
    })),
    ...[3, 10, 30].map((folders) => ({ type: 'fat32' as const, folders, filesEach: 12_400 })),
  ];
  const rows = crowds.map((crowd) => {
    const { type, folders, filesEach } = crowd;
    const { first, later } = oneMoreFile(crowd);
    const where = folders > 1 ? `in each of ${folders} folders` : 'in one folder';
    return [
      `${figure(filesEach)} ${where}, ${type === 'exfat' ? 'exFAT' : 'FAT32'}`,
      ...[first, later].map(timeAndWrites),
    ];
  });
  return table(['Files already there', 'First new file in a folder', 'Each later one'], rows);
}

export function limits(): string {
  const fragmented = fragmentedSpeeds();
  return table(
    ['Case', 'Result'],
    [
      ['Mount and `statfs`, 32 GB of FAT32', figure(mountAndStatfs(32e9), 1, ' ms')],
      ['Mount and `statfs`, 64 GB of exFAT', figure(mountAndStatfs(64e9), 1, ' ms')],
      [
        'Write 16 MiB to a 4 GiB card whose only free space is 1,024 scattered clusters',
        timeAndWrites(fragmented.write),
      ],
      ['Read it back', timeAndWrites(fragmented.read)],
    ],
  );
}
