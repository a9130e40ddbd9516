import { DIRECTORY, UNITS_PER_SLOT } from '../constants.ts';
import { refuse } from '../errors.ts';
import { type Entry, fat } from '../state.ts';
import { aliasFor, foldCase, isPlain, padShortName, shorten, toUnits, trimName } from './names.ts';
import { matchName, needleAt, type Place, scan } from './search.ts';

const LONGEST_SHORT_NAME = 12;

/** Aims a search at one name. With `toCreate`, the same pass finds a gap and a free alias for it. */
function aim(place: Place, part: string, toCreate: boolean): void {
  const name = trimName(part);
  const key = foldCase(name);
  place.name = name;
  place.key = key;
  place.shortName = place.needle = undefined;
  place.attempt = 0;
  // Numbered files differ just before the extension.
  if (key && isPlain(key)) place.needle = needleAt(key, Math.max(key.lastIndexOf('.') - 1, 0));
  if (!toCreate && name.length > LONGEST_SHORT_NAME) return;

  const parts = shorten(name);
  const fits = trimName(parts.join('.')) === name;
  if (fits) place.shortName = padShortName(parts[0], parts[1]);
  if (!toCreate) return;
  place.parts = parts;
  if (!fits) place.shortName = aliasFor(name, parts, ++place.attempt);
  // A short slot can show each part in one case only.
  let mixedCase = false;
  for (const text of parts) if (text !== text.toUpperCase() && text !== text.toLowerCase()) mixedCase = true;
  place.slots = fits && !mixedCase ? 1 : 1 + Math.ceil(toUnits(name).length / UNITS_PER_SLOT);
}

/**
 * Follows a path. Unless `toCreate` is set, it must lead to something. `moving` is the entry that is to get the
 * last name.
 */
export function resolve(path: string, toCreate?: boolean, moving?: Entry): Place {
  const place = { path, moving: undefined, visit: matchName, directory: fat.root, entry: fat.root } as Place;
  if (!path) refuse('ENOENT', path);
  for (const known of fat.entries) {
    if (known.path === path && !moving) {
      place.entry = known;
      return place;
    }
  }
  const parts = path.split('\\').join('/').split('/');
  while (parts.length) {
    const part = parts.shift() as string;
    const entry = place.entry;
    if (!entry) {
      if (part) refuse('ENOENT', path);
    } else if (!(entry.attributes & DIRECTORY)) refuse('ENOTDIR', path);
    else if (part === '..') place.entry = entry.parent || entry;
    if (!entry || !part || part === '.' || part === '..') continue;

    const isLast = !parts.join('');
    place.directory = entry;
    place.entry = undefined;
    if (isLast) place.moving = moving;
    aim(place, part, isLast && !!toCreate);
    scan(place);
    const found = place.entry as Entry | undefined;
    for (const known of fat.entries) {
      if (found && known.id === found.id) {
        known.parent = entry;
        place.entry = known;
      }
    }
  }
  if (!place.entry && !toCreate) refuse('ENOENT', path);
  return place;
}
