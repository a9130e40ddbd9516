import { type SdError, sdError } from '../io/errors.ts';

const REASONS = {
  EACCES: 'the file is read-only',
  EBUSY: 'it is open, or is the root',
  EEXIST: 'file already exists',
  EINVAL: 'a directory cannot move into itself',
  EISDIR: 'illegal operation on a directory',
  ENOENT: 'no such file or directory',
  ENOTDIR: 'not a directory',
  ENOTEMPTY: 'directory not empty',
};

/** The error for a path that cannot be used as asked. The facades add the call and its paths. */
export function pathError(code: keyof typeof REASONS, path: string): SdError {
  return Object.assign(sdError(code, REASONS[code]), { path });
}
