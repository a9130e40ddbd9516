import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export interface Manifest {
  name: string;
  version: string;
  bin: Record<string, string>;
  exports: Record<string, string | { module?: string; import: string; require: string }>;
  optionalDependencies: Record<string, string>;
}

export const manifest: Manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

export interface EntryPoint {
  /** As users import it: 'sdcard-fs/linux'. */
  specifier: string;
  /** The built files' path within `dist`, without an extension. */
  stem: string;
}

const stemOf = (path: string): string => path.replace(/^(\.\/)?dist\/|\.js$/g, '');

export const commandStems: string[] = Object.values(manifest.bin).map(stemOf);

/** The modules that package.json exports. */
export const entryPoints: EntryPoint[] = Object.entries(manifest.exports).flatMap(([subpath, files]) => {
  if (typeof files === 'string') return [];
  return {
    specifier: manifest.name + subpath.slice(1),
    stem: stemOf(files.require),
  };
});
