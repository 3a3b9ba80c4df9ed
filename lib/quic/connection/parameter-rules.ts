import { equalBytes } from '../../bytes/index.js';
import { TransportError } from '../errors.js';
import { MAX_CONNECTION_IDS } from '../limits.js';
import type { TransportConfig } from '../options.js';
import { guaranteedWindow } from '../streams/receive-memory.js';
import { DEFAULT_PARAMETERS, type TransportParameters } from '../wire/transport-parameters.js';

/** RFC 9221 §3: any datagram that fits in a packet. */
const MAX_DATAGRAM_FRAME_SIZE = 65_535;

/** What early data relies on: a server that accepts it must not lower these (RFC 9000 §7.4.1, RFC 9221 §3). */
const EARLY_DATA_LIMITS = [
  'activeConnectionIdLimit',
  'initialMaxData',
  'initialMaxStreamDataBidiLocal',
  'initialMaxStreamDataBidiRemote',
  'initialMaxStreamDataUni',
  'initialMaxStreamsBidi',
  'initialMaxStreamsUni',
  'maxDatagramFrameSize',
  'resetStreamAt',
] as const;

type EarlyDataLimits = Pick<TransportParameters, (typeof EARLY_DATA_LIMITS)[number]>;

export function localLimits(config: TransportConfig): EarlyDataLimits {
  return {
    activeConnectionIdLimit: MAX_CONNECTION_IDS,
    initialMaxData: config.initialConnectionWindow,
    initialMaxStreamDataBidiLocal: guaranteedWindow(config, true),
    initialMaxStreamDataBidiRemote: guaranteedWindow(config, false),
    initialMaxStreamDataUni: guaranteedWindow(config, false),
    initialMaxStreamsBidi: config.maxBidirectionalStreams,
    initialMaxStreamsUni: config.maxUnidirectionalStreams,
    maxDatagramFrameSize: MAX_DATAGRAM_FRAME_SIZE,
    resetStreamAt: true,
  };
}

/** The part of an earlier connection's parameters that a client may use for early data. */
export function rememberedParameters(earlier: TransportParameters): TransportParameters {
  return { ...DEFAULT_PARAMETERS, ...Object.fromEntries(EARLY_DATA_LIMITS.map((name) => [name, earlier[name]])) };
}

export function checkLimitsKept(remembered: TransportParameters, current: TransportParameters): void {
  const lowered = EARLY_DATA_LIMITS.find((name) => current[name] < remembered[name]);
  if (lowered) throw new TransportError('PROTOCOL_VIOLATION', `early data was accepted, but ${lowered} was lowered`);
}

/** The ids that the handshake's packets carried in the clear. */
export interface HandshakeIds {
  readonly original: Uint8Array;
  readonly peer: Uint8Array;
  readonly retry: Uint8Array | undefined;
}

/** RFC 9000 §7.3 and §18.2. */
export function checkPeerParameters(peer: TransportParameters, ids: HandshakeIds, fromServer: boolean): void {
  const check = (name: keyof TransportParameters, valid: boolean): void => {
    if (!valid) throw new TransportError('TRANSPORT_PARAMETER_ERROR', `${name} is missing, wrong or not allowed`);
  };
  const same = (a: Uint8Array | undefined, b: Uint8Array | undefined): boolean => (a && b ? equalBytes(a, b) : a === b);
  check('initialSourceConnectionId', same(peer.initialSourceConnectionId, ids.peer));
  check(
    'originalDestinationConnectionId',
    same(peer.originalDestinationConnectionId, fromServer ? ids.original : undefined),
  );
  check('retrySourceConnectionId', same(peer.retrySourceConnectionId, fromServer ? ids.retry : undefined));
  check('minAckDelay', (peer.minAckDelay ?? 0) <= 1000 * peer.maxAckDelay);
  check('statelessResetToken', fromServer || peer.statelessResetToken === undefined);
  check('preferredAddress', peer.preferredAddress === undefined || (fromServer && ids.peer.length > 0));
}
