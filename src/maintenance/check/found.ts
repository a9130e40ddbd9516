import { hasCode } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';
import { type Entry, isDirectory } from '../../layout/entry.ts';
import { CREATED, MODIFIED } from '../../layout/layout.ts';
import { DirectorySearch } from '../../layout/search.ts';
import { makeDirectory } from '../../volume/create.ts';
import { resolve } from '../../volume/paths.ts';
import { VolumeState } from '../../volume/state.ts';
import type { Job, Pass } from './job.ts';

const NAMES_PER_FOLDER = 10_000;
const INDEX_BYTES = 1 << 20;

/** Matches the start of a path that lies in a recovered directory. */
export const RECOVERED_DIRECTORY: RegExp = /^(\/FOUND\.\d+)?\/DIR\d+\.CHK(?=\/|$)/;

/** Gives lost files and directories names, in FOUND.000 and on, as Windows does. */
export class LostAndFound {
  readonly #state: VolumeState;
  readonly #found: Job['found'];

  constructor({ job, inspector: { layout } }: Pass) {
    layout.search = new DirectorySearch(layout, INDEX_BYTES);
    this.#state = new VolumeState(layout, Date.now);
    this.#found = job.found;
  }

  /** Returns false if there is no room even for a name. */
  *keep(content: Entry): Operation<boolean> {
    const found = this.#found;
    if (found.count % NAMES_PER_FOLDER === 0 || !found.folder) found.folder = yield* this.#makeFolder();
    for (const field of [CREATED, MODIFIED] as const) this.#state.layout.setTime(content, field, Date.now());
    const number = found.count++ % NAMES_PER_FOLDER;
    // On a full volume, the root has to do.
    for (const folder of found.folder ? [found.folder, ''] : ['']) {
      const path = yield* this.#list(content, folder, number);
      if (!path) continue;
      if (isDirectory(content)) found.directories.add(path);
      else found.files.push(path);
      return true;
    }
    return false;
  }

  *#list(content: Entry, folder: string, from: number): Operation<string | undefined> {
    for (let number = from; ; number++) {
      const name = `${isDirectory(content) ? 'DIR' : 'FILE'}${String(number).padStart(4, '0')}.CHK`;
      const place = yield* resolve(this.#state, `${folder}/${name}`);
      if (place.entry) continue;
      try {
        yield* this.#state.layout.insert(place.directory, place.name, content);
        return place.path;
      } catch (error) {
        if (hasCode(error, 'ENOSPC')) return undefined;
        throw error;
      }
    }
  }

  *#makeFolder(): Operation<string | undefined> {
    for (let number = 0; ; number++) {
      const folder = `/FOUND.${String(number).padStart(3, '0')}`;
      try {
        yield* makeDirectory(this.#state, folder);
        return folder;
      } catch (error) {
        if (hasCode(error, 'ENOSPC')) return undefined;
        if (!hasCode(error, 'EEXIST')) throw error;
      }
    }
  }
}
