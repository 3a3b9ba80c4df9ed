import { createHmac, type KeyObject } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { hostname, networkInterfaces } from 'node:os';
import type { SocketAddress } from '../../quic/index.js';

/** Not every system has each fact, and a sandbox may hide it. */
function ifKnown(read: () => string | undefined): string | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** Only the first: bridges and temporary IPv6 addresses come and go while a server runs. */
function mainAddress(): string | undefined {
  const all = Object.values(networkInterfaces()).flatMap((list = []) => list.filter(({ internal }) => !internal));
  return (all.find(({ family }) => family === 'IPv4') ?? all[0])?.address;
}

/** What tells machines and containers apart that bind the same address, such as the wildcard. */
function machine(): (string | undefined)[] {
  return [() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8'), hostname, mainAddress].map(ifKnown);
}

/**
 * The source of stateless resets for a server without a `secret`. The next process with this private key on this port
 * arrives at the same one, and so can end the connections of the last. No server that runs beside it may: that one
 * would give anyone the reset for a connection here (RFC 9000 §21.11).
 */
export class ResetSecret {
  private readonly place: string;
  private derived: { readonly from: KeyObject; readonly secret: Uint8Array } | undefined;

  constructor({ address, port }: SocketAddress) {
    this.place = JSON.stringify(['quillon reset secret 1', ...machine(), address, port]);
  }

  for(privateKey: KeyObject): Uint8Array {
    if (this.derived?.from !== privateKey) {
      const key = privateKey.export({ type: 'pkcs8', format: 'der' });
      this.derived = { from: privateKey, secret: createHmac('sha256', key).update(this.place).digest() };
    }
    return this.derived.secret;
  }
}
