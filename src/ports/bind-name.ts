import type { Server } from 'node:net';
import { lazy } from '../io/lazy.ts';

/** Node 20 pads a socket's name to this length and later versions do not, so only a full name is the same to all. */
const SOCKET_NAME_BYTES = 108;

/** Printable, because libuv 1.48 to 1.50 refuses a name that has a NUL after its first byte. */
const PADDING = '.';

/**
 * Binds a name in Linux's abstract socket namespace. The kernel gives it to one process at a time, whoever
 * the user, and frees it when that process dies. There is no file to go stale or to have permissions.
 * On Windows a named pipe does the same.
 */
export function bindName(name: string, padding: string = PADDING): Server | undefined {
  const server = lazy.net().createServer((visitor) => visitor.destroy());
  // The bind happens inside `listen`; only the event that reports its failure comes later.
  server.on('error', () => {});
  const path =
    process.platform === 'win32'
      ? `\\\\.\\pipe\\sdcard-fs-${name.replace(/\W/g, '-')}`
      : `\0sdcard-fs/${name}`.padEnd(SOCKET_NAME_BYTES, padding);
  server.listen({ path, exclusive: true });
  return server.listening ? server.unref() : undefined;
}

/** Whether a free name can be bound here. Blocking code cannot wait for the errno of a failed `bindName`. */
export function canBindNames(padding: string = PADDING): boolean {
  return bindName(`probe/${process.pid}/${Math.random()}`, padding)?.close() !== undefined;
}
