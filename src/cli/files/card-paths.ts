import { refuse } from '../job.ts';

/** All but the symbols and CJK variants that macOS leaves alone, and that NFC would turn into other letters. */
const COMPOSABLE = /[^\u2000-\u2fff\uf900-\ufaff\u{2f800}-\u{2faff}]+/gu;

export function childPath(directory: string, name: string): string {
  return endsInSlash(directory) ? directory + name : `${directory}/${name}`;
}

export function lastName(path: string): string {
  const name = path.split(/[/\\]/).findLast(Boolean) ?? '';
  return name === '.' || name === '..' ? '' : name;
}

export function endsInSlash(path: string): boolean {
  return /[/\\]$/.test(path);
}

/** With each accent joined to its letter. macOS lists a name that is stored otherwise, but cannot open it. */
export function composed(name: string): string {
  return name.replace(COMPOSABLE, (text) => text.normalize('NFC'));
}

/** Refuses a path as Windows shows it. No FAT name has a colon, so it could mean nothing else. */
export function checkNoDrive(path: string): void {
  if (!/^[a-z]:/i.test(path)) return;
  const plain = `/${path.slice(2)}`.replace(/[/\\]+/g, '/');
  throw refuse('EINVAL', path, 'has a drive letter, and paths on the card have none', `write '${plain}'`);
}
