import type { Operation } from '../../io/operation.ts';
import { isDirectory } from '../../layout/entry.ts';
import { type Context, inspectChain } from './chains.ts';
import { childPath, type Located } from './survey.ts';

/**
 * Claims the clusters of every directory, then those of every file. In that order, a file whose chain strays
 * into a directory cannot cost the directory its entries.
 */
export function* inspectTree(context: Context, onDirectory: () => void): Operation {
  const { inspector, survey } = context;
  const { layout } = inspector;
  const root = { entry: layout.root, path: '/' };
  // The fixed root of FAT12 and FAT16 has no chain.
  const rootClusters =
    layout.type === 'fat12' || layout.type === 'fat16' ? 0 : yield* inspectChain(context, root);
  const mostRootClusters = layout.root.clusters;
  layout.root.clusters = rootClusters;
  for (const chain of yield* inspector.inspectSystem(survey)) yield* inspectChain(context, chain);

  const directories: Located[] = [root];
  for (const directory of directories) {
    for (let slot = 0; ; ) {
      let entry = yield* layout.readEntry(directory.entry, slot);
      if (!entry) break;
      slot = entry.end;
      if (isDirectory(entry) && inspector.asRepaired) entry = yield* inspector.asRepaired(entry);
      if (entry.internal || !isDirectory(entry)) continue;
      const path = childPath(directory.path, entry.name);
      const clusters = yield* inspectChain(context, { entry, path });
      if (clusters) directories.push({ entry: { ...entry, clusters }, path });
    }
    onDirectory();
  }

  for (const directory of directories) {
    yield* inspector.inspectDirectory(survey, directory, function* (entry) {
      if (!isDirectory(entry))
        yield* inspectChain(context, { entry, path: childPath(directory.path, entry.name) });
    });
    onDirectory();
  }
  layout.root.clusters = mostRootClusters;
}
