import { getSystemErrorMap } from 'node:util';
import type { SdError } from '../../io/errors.ts';
import type { Operation } from '../../io/operation.ts';

let errnos: Map<string, number> | undefined;

function errnoOf(code: string): number | undefined {
  errnos ??= new Map([...getSystemErrorMap()].map(([errno, [name]]) => [name, errno]));
  return errnos.get(code);
}

/** Gives an error the `syscall`, `path`, `dest` and `errno` of Node's. It is copied, since some are thrown twice. */
export function callError(error: unknown, syscall: string, path?: string, dest?: string): unknown {
  if (!(error instanceof Error) || error.name === 'AbortError') return error;
  const { code, message } = error as SdError;
  if (typeof code !== 'string') return error;
  const [what, ...advice] = message.split('; ');
  const call =
    syscall + (path === undefined ? '' : ` '${path}'`) + (dest === undefined ? '' : ` -> '${dest}'`);
  const isFromDevice = 'syscall' in error || !message.startsWith(`${code}: `);
  const cause = isFromDevice ? error : error.cause;
  const named = new Error([`${what}, ${call}`, ...advice].join('; '), cause === undefined ? {} : { cause });
  const errno = errnoOf(code);
  return Object.assign(
    named,
    errno && { errno },
    { code, syscall },
    path !== undefined && { path },
    dest !== undefined && { dest },
  );
}

/** Marks the error of a call that may have changed the card. */
export function mayHaveApplied(error: unknown): unknown {
  const markable = error instanceof Error && Object.isExtensible(error);
  return markable ? Object.assign(error, { mayHaveApplied: true }) : error;
}

/** Runs an operation, and names the call in its errors. */
export function* withSyscall<T>(
  syscall: string,
  path: string,
  operation: Operation<T>,
  dest?: string,
): Operation<T> {
  try {
    return yield* operation;
  } catch (error) {
    throw callError(error, syscall, path, dest);
  }
}
