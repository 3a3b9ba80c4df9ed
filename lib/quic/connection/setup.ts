import type { TlsFactory } from '../../tls13/index.js';
import type { SocketAddress } from '../api.js';
import type { ConnectionTracer } from '../endpoint-api.js';
import type { TransportConfig } from '../options.js';
import type { KeyPair } from '../protection/packet-keys.js';
import type { Version } from '../wire/version.js';

/** What the endpoint knows of a connection when it makes one. */
export interface ConnectionSetup {
  readonly isServer: boolean;
  readonly config: TransportConfig;
  readonly tls: TlsFactory;
  readonly tracer: ConnectionTracer | undefined;
  readonly remote: SocketAddress;
  readonly local: SocketAddress;
  readonly addressValidated: boolean;
  /** The destination id of the client's first Initial. */
  readonly originalId: Uint8Array;
  /** The destination id of our first packet. */
  readonly peerId: Uint8Array;
  // A server has these from the Initial that it accepted:
  readonly version?: Version;
  readonly retryId?: Uint8Array | undefined;
  readonly initialKeys?: KeyPair;
  // A client may have this from an earlier connection:
  readonly savedToken?: Uint8Array | undefined;
}
