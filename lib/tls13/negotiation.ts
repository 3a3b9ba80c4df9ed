import { Alert, illegalParameter, listNames, noCommonProtocol } from './alerts.js';
import type { NamedAlgorithm } from './algorithms.js';
import { type CipherSuite, TlsAlert } from './api.js';
import type { ClientHello } from './client-hello.js';
import type { TlsConfig } from './config.js';
import type { Group } from './groups.js';
import type { Settings } from './settings.js';

/** What a server picks from a ClientHello, each by its own preference (RFC 8446 §4.1.1). */
export interface Choice {
  readonly alpn: string;
  readonly suite: CipherSuite;
  readonly group: Group;
  /** Undefined if it takes a HelloRetryRequest to get one. */
  readonly clientShare: Uint8Array | undefined;
}

function inCommon<T extends NamedAlgorithm>(what: string, own: readonly T[], offered: readonly number[]): T[] {
  const common = own.filter(({ id }) => offered.includes(id));
  if (common.length > 0) return common;
  const names = listNames(own.map(({ name }) => name));
  throw new TlsAlert(Alert.handshakeFailure, `no common ${what}: the server has ${names}`);
}

export function negotiate(settings: Settings<TlsConfig>, hello: ClientHello): Choice {
  const alpn = settings.protocols.find((protocol) => hello.protocols.includes(protocol));
  if (alpn === undefined) throw noCommonProtocol(hello.protocols, settings.protocols);
  const [suite] = inCommon('cipher suite', settings.suites, hello.cipherSuites);
  const groups = inCommon('key exchange group', settings.groups, hello.groups);
  // A share that is already here beats a better group that costs a round trip.
  for (const group of groups) {
    const shares = hello.keyShares.filter((share) => share.group === group.id);
    if (shares.length > 1) throw illegalParameter(`the client sent two key shares for ${group.name}`);
    if (shares.length === 1) return { alpn, suite, group, clientShare: shares[0].publicKey };
  }
  return { alpn, suite, group: groups[0], clientShare: undefined };
}
