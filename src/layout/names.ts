import { sdError } from '../io/errors.ts';

export const MAX_NAME_UNITS = 255;

/** A name without the dots and spaces at its end, which Windows ignores. */
export function trimName(name: string): string {
  let end = name.length;
  while (end > 0 && (name[end - 1] === '.' || name[end - 1] === ' ')) end--;
  return name.slice(0, end);
}

/** Fails for a name that FAT and exFAT cannot hold. */
export function checkName(name: string): void {
  if (name.length > MAX_NAME_UNITS) throw sdError('ENAMETOOLONG', 'a name has over 255 characters');
  if (!name) throw sdError('EINVAL', 'a name has only dots and spaces');
  for (const letter of name) {
    if (letter < ' ' || '"*:<>?|'.includes(letter)) {
      throw sdError('EINVAL', `a FAT name cannot hold ${JSON.stringify(letter)}`, 'choose another name');
    }
  }
}

/** A name read from a damaged or hostile volume, changed if a path with it would lead to some other file. */
export function pathSafe(name: string): string {
  if (!trimName(name)) return `${name}\ufffd`;
  return name.replace(/[/\\\0]/g, '\ufffd');
}
