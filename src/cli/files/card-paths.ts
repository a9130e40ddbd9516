import { refuse } from '../job.ts';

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

/** Refuses a path as Windows shows it. No FAT name has a colon, so it could mean nothing else. */
export function checkNoDrive(path: string): void {
  if (!/^[a-z]:/i.test(path)) return;
  const plain = `/${path.slice(2)}`.replace(/[/\\]+/g, '/');
  throw refuse('EINVAL', path, 'has a drive letter, and paths on the card have none', `write '${plain}'`);
}
