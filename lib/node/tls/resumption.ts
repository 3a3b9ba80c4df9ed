import { constants, createHmac } from 'node:crypto';
import type { SecureContextOptions } from 'node:tls';
import { MAX_TICKET_LIFETIME, TicketKeys } from '../../tls13/index.js';
import { checkInteger } from '../checks.js';
import { invalidOption } from '../errors.js';

/** As in `node:tls`. */
const TICKET_KEYS_LENGTH = 48;

/** Undefined if the options turn tickets off. */
export function ticketsFor(options: SecureContextOptions, source: TicketSource): TicketKeys | undefined {
  if (options.ticketKeys && options.ticketKeys.byteLength !== TICKET_KEYS_LENGTH) {
    throw invalidOption('ticketKeys', `must be a Buffer of exactly ${TICKET_KEYS_LENGTH} bytes`);
  }
  if ((options.secureOptions ?? 0) & constants.SSL_OP_NO_TICKET) return undefined;
  const lifetime = checkInteger('sessionTimeout', options.sessionTimeout || undefined);
  return new TicketKeys(source.current, lifetime && Math.min(lifetime, MAX_TICKET_LIFETIME));
}

/** What ticket keys come from: the user's `secret`, or else Node's `ticketKeys`, or else the server's own secret. */
export class TicketSource {
  secrets: readonly Uint8Array[];
  /** Whether `secrets` are the user's. */
  shared: boolean;
  ticketKeys: Uint8Array | undefined;

  constructor(secrets: readonly Uint8Array[], shared: boolean) {
    this.secrets = secrets;
    this.shared = shared;
  }

  get current(): readonly Uint8Array[] {
    return this.ticketKeys && !this.shared ? [this.ticketKeys] : this.secrets;
  }

  /**
   * As in Node, a new context ends the old sessions. Its keys are derived rather than drawn, so that the workers of a
   * cluster, which each make the change, still agree.
   */
  renew(): void {
    this.ticketKeys = createHmac('sha256', this.current[0]).update('quillon next ticket keys').digest();
  }
}
