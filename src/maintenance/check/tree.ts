import type { Operation } from '../../io/operation.ts';
import { isDirectory } from '../../layout/entry.ts';
import { inspectChain } from './chains.ts';
import { RECOVERED_DIRECTORY } from './found.ts';
import type { Pass } from './job.ts';
import { childPath, type Located } from './survey.ts';
import { skipUnreadable } from './unreadable.ts';

/** After `Inspector.doubtOf`'s three ranks. What a recovered directory lists may be out of date. */
const RECOVERED_RANK = 3;

/**
 * Returns the directories that have clusters. Of two that name the same ones, the first to claim keeps them, so
 * those that are in doubt wait for the others.
 */
function* claimDirectories(pass: Pass, root: Located, onDirectory: () => void): Operation<Located[]> {
  const { inspector } = pass;
  const directories: Located[] = [];
  const queues = Array.from({ length: RECOVERED_RANK + 1 }, () => ({ waiting: [] as Located[], next: 0 }));
  function* enter(directory: Located): Operation {
    directories.push(directory);
    yield* skipUnreadable(pass, directory);
    let stored = yield* inspector.readEntry(directory.entry, 0);
    for (; stored; stored = yield* inspector.readEntry(directory.entry, stored.end)) {
      if (stored.internal || !isDirectory(stored)) continue;
      const entry = inspector.asRepaired ? yield* inspector.asRepaired(stored) : stored;
      if (!isDirectory(entry)) continue;
      const path = childPath(directory.path, entry.name);
      const rank = RECOVERED_DIRECTORY.test(path) ? RECOVERED_RANK : yield* inspector.doubtOf(stored);
      queues[rank].waiting.push({ entry, path, hasFaultyEntry: entry !== stored });
    }
    onDirectory();
  }
  yield* enter(root);
  for (;;) {
    const queue = queues.find(({ waiting, next }) => next < waiting.length);
    if (!queue) return directories;
    const child = queue.waiting[queue.next++];
    const clusters = yield* inspectChain(pass, child);
    if (clusters) yield* enter({ entry: { ...child.entry, clusters }, path: child.path });
  }
}

/**
 * Claims the clusters of every directory, then those of every file. In that order, a file whose chain strays
 * into a directory cannot cost the directory its entries.
 */
export function* inspectTree(pass: Pass, onDirectory: () => void): Operation {
  const { job, inspector, survey } = pass;
  const { layout } = inspector;
  const root = { entry: layout.root, path: '/' };
  // The fixed root of FAT12 and FAT16 has no chain.
  const rootClusters =
    layout.type === 'fat12' || layout.type === 'fat16' ? 0 : yield* inspectChain(pass, root);
  const mostRootClusters = layout.root.clusters;
  layout.root.clusters = rootClusters;
  for (const chain of yield* inspector.inspectSystem(survey)) yield* inspectChain(pass, chain);

  for (const directory of yield* claimDirectories(pass, root, onDirectory)) {
    const isNew = job.found.directories.has(RECOVERED_DIRECTORY.exec(directory.path)?.[0] ?? '');
    yield* inspector.inspectDirectory(survey, directory, function* (entry) {
      if (isDirectory(entry)) return;
      const path = childPath(directory.path, entry.name);
      if (isNew && entry.directory) survey.recovered.push(path);
      yield* inspectChain(pass, { entry, path });
    });
    onDirectory();
  }
  layout.root.clusters = mostRootClusters;
}
