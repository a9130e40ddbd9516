import type { Server } from 'node:net';
import { sdError } from '../../io/errors.ts';
import { bindName, canBindNames } from '../bind-name.ts';

export type Release = () => void;

/** Version 0.1.0 pads its names with this. Holding that name too keeps its programs and ours off one bus. */
const OLD_PADDING = '\0';

function bindClaim(name: string, what: string): Server[] {
  const server = bindName(name);
  if (!server) throw canBindNames() ? inUse(name, what) : forbidden(what);
  const old = bindName(name, OLD_PADDING);
  if (old) return [server, old];
  if (!canBindNames(OLD_PADDING)) return [server];
  server.close();
  throw inUse(name, what);
}

function inUse(name: string, what: string): Error {
  return sdError(
    'EBUSY',
    `${what} is in use by a card in another process`,
    `close the card there; "sudo ss -xlp | grep sdcard-fs/${name}" shows which process`,
  );
}

function forbidden(what: string): Error {
  return sdError(
    'EPERM',
    `cannot claim ${what}, because this process cannot bind an abstract Unix socket`,
    'allow AF_UNIX in its sandbox, and use Node 20.8 or later',
  );
}

const machineClaims = new Map<string, { servers: Server[]; users: number }>();

/** Keeps other processes away from `name` until every claim on it in this one is released. */
export function claimOnMachine(name: string, what: string): Release {
  const claim = machineClaims.get(name) ?? { servers: bindClaim(name, what), users: 0 };
  machineClaims.set(name, claim);
  claim.users++;
  return () => {
    if (--claim.users > 0) return;
    machineClaims.delete(name);
    for (const server of claim.servers) server.close();
  };
}

/** A chip select reaches one card, or reaches nothing and can then serve any number of them. */
type Use = 'card' | 'unwired';

const chipSelects = new Map<unknown, { use: Use; users: number }>();

export function claimChipSelect(key: unknown, what: string, use: Use): Release {
  const claim = chipSelects.get(key) ?? { use, users: 0 };
  if (claim.users > 0 && (use === 'card' || claim.use === 'card')) {
    throw sdError(
      'EBUSY',
      `${what} is in use ${claim.use === 'card' ? 'by a card' : 'as an unwired node'} in this process`,
      'close that port first, or give each card a chip select of its own',
    );
  }
  chipSelects.set(key, claim);
  claim.users++;
  return () => {
    if (--claim.users === 0) chipSelects.delete(key);
  };
}
