import type { Operation } from '../../io/operation.ts';
import { isDirectory } from '../../layout/entry.ts';
import { inspectChain } from './chains.ts';
import { RECOVERED_DIRECTORY } from './found.ts';
import type { Pass } from './job.ts';
import { childPath, type Located } from './survey.ts';
import { skipUnreadable } from './unreadable.ts';

/** Claims the clusters of a directory's subdirectories, and returns those that have any. */
function* claimSubdirectories(pass: Pass, directory: Located): Operation<Located[]> {
  const { inspector } = pass;
  const children: Located[] = [];
  yield* skipUnreadable(pass, directory);
  for (let slot = 0; ; ) {
    let entry = yield* inspector.readEntry(directory.entry, slot);
    if (!entry) return children;
    slot = entry.end;
    if (isDirectory(entry) && inspector.asRepaired) entry = yield* inspector.asRepaired(entry);
    if (entry.internal || !isDirectory(entry)) continue;
    const path = childPath(directory.path, entry.name);
    const clusters = yield* inspectChain(pass, { entry, path });
    if (clusters) children.push({ entry: { ...entry, clusters }, path });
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

  // What a recovered directory lists may be out of date, so it has the last claim.
  const directories: Located[] = [root];
  const recovered: Located[] = [];
  for (const queue of [directories, recovered]) {
    for (const directory of queue) {
      for (const child of yield* claimSubdirectories(pass, directory)) {
        (RECOVERED_DIRECTORY.test(child.path) ? recovered : directories).push(child);
      }
      onDirectory();
    }
  }

  for (const directory of [...directories, ...recovered]) {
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
