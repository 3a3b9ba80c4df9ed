import { copyBytes, EMPTY_BYTES, equalBytes } from '../../bytes/index.js';
import type { CryptoProvider } from '../../crypto/index.js';
import type { CloseReason } from '../api.js';
import { MAX_TOKEN_LENGTH } from '../limits.js';
import { initialKeys, type KeyPair, type PacketKeys } from '../protection/packet-keys.js';
import type { LossRecovery } from '../recovery/loss-recovery.js';
import { type PacketHeader, PacketType } from '../wire/header.js';
import { hasValidRetryTag, offeredVersions } from '../wire/stateless-packets.js';
import type { VersionInformation } from '../wire/transport-parameters.js';
import type { Version } from '../wire/version.js';
import type { PeerId } from './peer-ids.js';
import { restoreToken } from './saved-token.js';
import type { ConnectionSetup } from './setup.js';
import type { Spaces } from './spaces.js';
import { VersionNegotiation } from './version-negotiation.js';

export interface OpeningHost {
  readonly isServer: boolean;
  readonly handshakeComplete: boolean;
  readonly crypto: CryptoProvider;
  readonly spaces: Spaces;
  readonly recovery: Pick<LossRecovery, 'discard'>;
  /** Client: TLS has to start over, in another version. */
  restartHandshake(): void;
  abandon(kind: CloseReason['kind'], reason: string): void;
}

/** What is settled in the clear, before TLS: the version, the first ids, Retry and the Initial keys. */
export class Opening {
  readonly versions: VersionNegotiation;
  /** The destination id of the client's first Initial. */
  readonly originalId: Uint8Array;
  /** The source id of the Retry packet, if there was one. */
  retryId: Uint8Array | undefined;
  /** Client: what its Initial packets carry. */
  token: Uint8Array;
  private savedToken: Uint8Array | undefined;
  /** After the peer's first Initial, its source id is fixed (RFC 9000 §7.2). */
  private peerIdKnown: boolean;
  /** The Initial keys of the version not in use: a server's original one, or the one that a client is trying. */
  private otherKeys: KeyPair | undefined = undefined;

  constructor(
    private readonly host: OpeningHost,
    private readonly peerId: PeerId,
    setup: ConnectionSetup,
  ) {
    this.versions = new VersionNegotiation(setup.config, setup.version);
    this.originalId = setup.originalId;
    this.retryId = setup.retryId;
    this.savedToken = setup.savedToken;
    this.token = restoreToken(setup.savedToken, this.versions.original);
    this.peerIdKnown = setup.isServer;
    this.useKeys(setup.initialKeys ?? this.deriveKeys(this.versions.current));
  }

  /** RFC 9369 §5: a session is resumed only in its own version. So a client that has yet to send starts in that. */
  resumeIn(versionNumber: number): boolean {
    const { versions } = this;
    if (versionNumber === versions.original.number) return true;
    if (this.host.isServer || !versions.startIn(versionNumber)) return false;
    this.token = restoreToken(this.savedToken, versions.original);
    this.useKeys(this.deriveKeys(versions.original));
    return true;
  }

  /** The keys for a long-header packet: null if it must be dropped, undefined if they have yet to come. */
  readKeysFor(header: PacketHeader): PacketKeys | null | undefined {
    const { spaces, isServer, handshakeComplete } = this.host;
    const { original, current } = this.versions;
    if (this.peerIdKnown && !equalBytes(header.sourceId, this.peerId.bytes)) return null;
    if (header.type === PacketType.zeroRtt) {
      if (!isServer || header.version !== original) return null;
      return spaces.application.readKeys ?? (spaces.handshake === undefined && !handshakeComplete ? undefined : null);
    }
    if (header.type === PacketType.handshake) {
      if (handshakeComplete && spaces.handshake === undefined) return null;
      const keys = spaces.handshake?.readKeys;
      return keys === undefined || header.version === current ? keys : null;
    }
    if (spaces.initial === undefined || (!isServer && header.token.length > 0)) return null; // §17.2.2
    if (header.version === current) return spaces.initial.readKeys;
    if (!isServer && this.versions.maySwitchTo(header.version)) this.otherKeys ??= this.deriveKeys(header.version);
    else if (!isServer || header.version !== original) return null;
    return this.otherKeys?.read ?? null;
  }

  /** Client: an Initial from the server has been decrypted. */
  onServerInitial(header: PacketHeader): void {
    if (!this.peerIdKnown) this.peerId.bytes = copyBytes(header.sourceId);
    this.peerIdKnown = true;
    if (header.version === this.versions.current || this.otherKeys === undefined) return;
    this.versions.current = header.version;
    this.versions.settled = true;
    this.useKeys(this.otherKeys);
  }

  /** Server: may switch to a compatible version. The client's Initials in the first one stay readable. */
  onClientVersions(information: VersionInformation | undefined): void {
    const { versions } = this;
    versions.onClientInformation(information);
    if (versions.current === versions.original) return;
    this.otherKeys = this.deriveKeys(versions.original);
    this.useKeys(this.deriveKeys(versions.current));
  }

  /** RFC 9000 §17.2.5.2. Returns false if the packet is to be dropped. */
  onRetry(header: PacketHeader): boolean {
    const { crypto, recovery, spaces } = this.host;
    const { sourceId, token } = header;
    if (this.peerIdKnown || this.retryId !== undefined || header.version !== this.versions.original) return false;
    if (token.length === 0 || token.length > MAX_TOKEN_LENGTH || equalBytes(sourceId, this.originalId)) return false;
    if (!hasValidRetryTag(crypto, header, this.originalId)) return false;
    this.retryId = this.peerId.bytes = copyBytes(sourceId);
    this.token = copyBytes(token);
    this.otherKeys = undefined;
    this.useKeys(this.deriveKeys(this.versions.current));
    // RFC 9002 §6.3: the server kept nothing, so all is sent again, under new packet numbers.
    if (spaces.initial !== undefined) recovery.discard(spaces.initial.sent);
    recovery.discard(spaces.application.sent);
    return true;
  }

  /** RFC 9000 §6.2. Returns false if the packet is to be dropped. */
  onVersionNegotiation(header: PacketHeader): boolean {
    const offered = offeredVersions(header);
    if (this.peerIdKnown || this.retryId !== undefined || offered === undefined) return false;
    if (!equalBytes(header.sourceId, this.originalId)) return false;
    const reaction = this.versions.onOffer(offered);
    if (reaction === 'fail') {
      const list = offered.map((version) => `0x${version.toString(16)}`).join(', ');
      this.host.abandon('version-negotiation', `the server speaks only the QUIC versions ${list}`);
    } else if (reaction === 'restart') {
      this.token = EMPTY_BYTES;
      this.otherKeys = undefined;
      this.useKeys(this.deriveKeys(this.versions.current));
      this.host.restartHandshake();
    }
    return reaction !== 'ignore';
  }

  onInitialDiscarded(): void {
    this.otherKeys = this.savedToken = undefined;
    this.token = EMPTY_BYTES;
  }

  private deriveKeys(version: Version): KeyPair {
    const { crypto, isServer } = this.host;
    return initialKeys(crypto, version, this.retryId ?? this.originalId, isServer);
  }

  private useKeys({ read, write }: KeyPair): void {
    const { initial } = this.host.spaces;
    if (initial === undefined) return;
    initial.readKeys = read;
    initial.writeKeys = write;
  }
}
