import type { KeyObject, X509Certificate } from 'node:crypto';
import { type ChainVerifier, type CodedError, checkHostName, leafKeyOf, TrustStore } from '../crypto/index.js';
import { Alert } from './alerts.js';
import { TlsAlert } from './api.js';
import type { ClientTlsConfig, TlsConfig } from './config.js';
import type { Side } from './signatures.js';

/** The peer's certificates, and the verdict on them. */
export interface Peer {
  /** As they were sent. */
  readonly certificates: readonly Uint8Array[];
  /** The path that verification built. */
  readonly chain: readonly X509Certificate[];
  readonly error: CodedError | undefined;
}

export const NO_PEER: Peer = { certificates: [], chain: [], error: undefined };

const TRUST_NOTHING = new TrustStore([]);

/** A hook that throws refuses the peer. */
function askHook(hook: () => CodedError | undefined): CodedError | undefined {
  try {
    return hook() || undefined;
  } catch (error) {
    return error instanceof Error ? error : new Error(String(error));
  }
}

function judge(
  config: TlsConfig,
  trust: ChainVerifier | undefined,
  side: Side,
  certificates: readonly Uint8Array[],
): Peer {
  const { verifyPeer } = config;
  if (verifyPeer) return { certificates, chain: [], error: askHook(() => verifyPeer(certificates)) };
  return { certificates, ...(trust ?? TRUST_NOTHING).verify(certificates, side, config.now()) };
}

export function judgeClient(
  config: TlsConfig,
  trust: ChainVerifier | undefined,
  certificates: readonly Uint8Array[],
): Peer {
  return judge(config, trust ?? config.trust, 'client', certificates);
}

export function judgeServer(config: ClientTlsConfig, name: string, certificates: readonly Uint8Array[]): Peer {
  const peer = judge(config, config.trust, 'server', certificates);
  if (peer.error || config.verifyPeer) return peer;
  return { ...peer, error: askHook(() => (config.checkIdentity ?? checkHostName)(name, peer.chain)) };
}

export function isAcceptable(config: TlsConfig, peer: Peer): boolean {
  return peer.error === undefined || config.rejectUnauthorized === false;
}

const ALERTS_BY_CODE: ReadonlyMap<string | undefined, number> = new Map([
  ['CERT_HAS_EXPIRED', Alert.certificateExpired],
  ['CERT_NOT_YET_VALID', Alert.certificateExpired],
  ['CERT_REVOKED', Alert.certificateRevoked],
  ['INVALID_PURPOSE', Alert.unsupportedCertificate],
  ['DEPTH_ZERO_SELF_SIGNED_CERT', Alert.unknownCa],
  ['SELF_SIGNED_CERT_IN_CHAIN', Alert.unknownCa],
  ['UNABLE_TO_GET_ISSUER_CERT', Alert.unknownCa],
  ['UNABLE_TO_GET_ISSUER_CERT_LOCALLY', Alert.unknownCa],
  ['UNABLE_TO_VERIFY_LEAF_SIGNATURE', Alert.unknownCa],
]);

/** The alert's own message may reach the peer, so the details stay in its cause. */
export function refusalOf(error: CodedError | undefined): TlsAlert {
  const alert = ALERTS_BY_CODE.get(error?.code) ?? Alert.badCertificate;
  return new TlsAlert(alert, `the certificate was refused${error?.code ? ` (${error.code})` : ''}`, { cause: error });
}

/** As in OpenSSL, no setting lets an unreadable list through: so all that the application is shown can be parsed. */
export function readPeerKey(certificates: readonly Uint8Array[]): KeyObject {
  try {
    return leafKeyOf(certificates);
  } catch (error) {
    throw refusalOf(error as CodedError);
  }
}
