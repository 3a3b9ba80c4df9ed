import { EMPTY_BYTES, Writer } from '../../bytes/index.js';
import type { RandomSource } from '../../crypto/index.js';
import type { ServerOptions } from '../endpoint-api.js';
import type { TransportConfig } from '../options.js';
import { randomBelow } from '../random.js';
import {
  DEFAULT_PARAMETERS,
  decodeTransportParameters,
  encodeTransportParameters,
  type TransportParameters,
} from '../wire/transport-parameters.js';
import type { Routes } from './environment.js';
import type { LocalIds } from './local-ids.js';
import type { Opening } from './opening.js';
import { checkLimitsKept, checkPeerParameters, localLimits, rememberedParameters } from './parameter-rules.js';
import type { PeerIds } from './peer-ids.js';

export interface ParameterHost {
  readonly isServer: boolean;
  readonly config: TransportConfig;
  readonly environment: { readonly random: RandomSource; readonly server: ServerOptions | undefined };
  readonly routes: Pick<Routes, 'resetTokenFor'>;
  readonly opening: Opening;
  readonly localIds: LocalIds;
  readonly peerIds: PeerIds;
  traceParameters(owner: 'local' | 'remote', encoded: Uint8Array): void;
  /** `ParameterExchange.peer` has changed. With `rewind`, the peer has refused all that was sent under the old limits. */
  onPeerLimits(rewind: boolean): void;
}

/** Writes our transport parameters, and checks and holds those of the peer (RFC 9000 §7.4). */
export class ParameterExchange {
  peer: Readonly<TransportParameters> = DEFAULT_PARAMETERS;
  /** Client: the server's parameters, held back until the end of 0-RTT (§7.4.1). */
  private held: TransportParameters | undefined = undefined;

  constructor(private readonly host: ParameterHost) {}

  encodeLocal(): Uint8Array {
    const { config, environment, routes, localIds, opening, isServer } = this.host;
    const { random, server } = environment;
    const parameters: Partial<TransportParameters> = localLimits(config);
    parameters.maxIdleTimeout = config.idleTimeout;
    parameters.initialSourceConnectionId = localIds.first;
    parameters.versionInformation = opening.versions.information(random);
    if (isServer) {
      parameters.originalDestinationConnectionId = opening.originalId;
      parameters.retrySourceConnectionId = opening.retryId;
      parameters.statelessResetToken = routes.resetTokenFor(localIds.first);
    }
    if (isServer && server?.preferredAddress !== undefined) {
      const connectionId = localIds.issueForPreferredAddress();
      const resetToken = routes.resetTokenFor(connectionId);
      parameters.preferredAddress = { ...server.preferredAddress, connectionId, resetToken };
    }
    const encoded = encodeTransportParameters(parameters, randomBelow(random, 2 ** 24));
    this.host.traceParameters('local', encoded);
    return encoded;
  }

  /** The settings that early data relies on. A ticket from other settings gets no early data. */
  earlyDataContext(): Uint8Array {
    const { config, environment } = this.host;
    const limits = encodeTransportParameters(localLimits(config));
    const context = new Writer(128).varint(limits.length).bytes(limits);
    return context.bytes(environment.server?.earlyDataContext ?? EMPTY_BYTES).finish();
  }

  onReceived(bytes: Uint8Array): void {
    const { opening, peerIds, isServer } = this.host;
    const parameters = decodeTransportParameters(bytes);
    this.host.traceParameters('remote', bytes);
    const ids = { original: opening.originalId, peer: peerIds.first.bytes, retry: opening.retryId };
    checkPeerParameters(parameters, ids, !isServer);
    if (isServer) {
      opening.onClientVersions(parameters.versionInformation);
      this.apply(parameters, false);
    } else {
      opening.versions.onServerInformation(parameters.versionInformation);
      this.held = parameters;
    }
  }

  /** Client: early data goes by the parameters of the connection that is being resumed. */
  onRemembered(bytes: Uint8Array): void {
    this.apply(rememberedParameters(decodeTransportParameters(bytes)), false);
  }

  /** Client: the handshake starts over, so nothing that was sent so far counts. */
  onRestart(): void {
    this.host.onPeerLimits(true);
  }

  /** A client now goes by the server's own parameters. */
  onHandshakeComplete(earlyDataAccepted: boolean): void {
    const { held, peer } = this;
    if (held === undefined) return;
    if (earlyDataAccepted) checkLimitsKept(peer, held);
    this.apply(held, !earlyDataAccepted && peer !== DEFAULT_PARAMETERS);
    const { peerIds } = this.host;
    const { statelessResetToken, preferredAddress: preferred } = held;
    if (statelessResetToken !== undefined) peerIds.setFirstResetToken(statelessResetToken);
    if (preferred !== undefined) peerIds.onNewId(1, 0, preferred.connectionId, preferred.resetToken);
  }

  private apply(parameters: TransportParameters, rewind: boolean): void {
    this.peer = parameters;
    this.host.onPeerLimits(rewind);
  }
}
