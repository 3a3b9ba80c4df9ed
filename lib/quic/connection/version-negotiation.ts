import type { RandomSource } from '../../crypto/index.js';
import { TransportError } from '../errors.js';
import type { TransportConfig } from '../options.js';
import type { VersionInformation } from '../wire/transport-parameters.js';
import { reservedVersion, VERSIONS, type Version } from '../wire/version.js';

function negotiationError(reason: string): TransportError {
  return new TransportError('VERSION_NEGOTIATION_ERROR', reason);
}

export function supportedVersions(config: TransportConfig): Version[] {
  return config.versions.map((name) => VERSIONS[name]);
}

/** Which version a connection speaks, and the proof that nobody has tampered with the choice (RFC 9368). */
export class VersionNegotiation {
  /** Of the client's first flight, and so of its 0-RTT packets (RFC 9369 §4.1). */
  original: Version;
  current: Version;
  /** The server has switched, or shown that it will not. */
  settled = false;
  private restarted = false;
  private readonly supported: readonly Version[];

  /** A client starts in version 1 if it may, as every server takes that; it can be switched from there. */
  constructor(config: TransportConfig, original?: Version) {
    this.supported = supportedVersions(config);
    this.original = original ?? (this.supported.includes(VERSIONS[1]) ? VERSIONS[1] : this.supported[0]);
    this.current = this.original;
  }

  information(random: RandomSource): VersionInformation {
    const available = [...this.supported.map((version) => version.number), reservedVersion(random)];
    return { chosen: this.current.number, available };
  }

  /** Client: picks another version for the first flight. Returns false if that version cannot be used. */
  startIn(number: number): boolean {
    const version = this.restarted ? undefined : this.choose([number]);
    if (version !== undefined) this.original = this.current = version;
    return version !== undefined;
  }

  /** Client: whether an Initial in another version may be the server switching to it. */
  maySwitchTo(version: Version): boolean {
    return !this.settled && version !== this.current && this.supported.includes(version);
  }

  /** Client: reacts to a Version Negotiation packet (§2.1, §4). */
  onOffer(offered: readonly number[]): 'ignore' | 'restart' | 'fail' {
    if (this.restarted || offered.includes(this.original.number)) return 'ignore';
    const version = this.choose(offered);
    if (version === undefined) return 'fail';
    this.restarted = true;
    this.original = this.current = version;
    return 'restart';
  }

  /** Server: switches to version 2 if the client has it and we prefer it (§2.3). */
  onClientInformation(information: VersionInformation | undefined): void {
    this.settled = true;
    if (information === undefined) return;
    const { chosen, available } = information;
    if (!available.includes(chosen)) {
      throw new TransportError('TRANSPORT_PARAMETER_ERROR', 'the chosen version is not among the available ones');
    }
    if (chosen !== this.original.number) throw negotiationError('the chosen version is not the one in use');
    if (this.choose(available) === VERSIONS[2]) this.current = VERSIONS[2];
  }

  /** Client: §4, with §8's allowance for servers that know only version 1. */
  onServerInformation(information: VersionInformation | undefined): void {
    if (information === undefined) {
      if (this.current === this.original && (!this.restarted || this.current === VERSIONS[1])) return;
      throw negotiationError('the version information is missing');
    }
    const { chosen, available } = information;
    if (chosen !== this.current.number) throw negotiationError('the chosen version is not the one in use');
    if (!this.restarted) return;
    // Of two versions, the one that we gave up is the one that we would not have.
    const hasAbandoned = this.choose(available.filter((number) => number !== this.original.number)) !== undefined;
    if (available.length === 0 || hasAbandoned) throw negotiationError('a Version Negotiation packet was forged');
  }

  private choose(offered: readonly number[]): Version | undefined {
    return this.supported.find((version) => offered.includes(version.number));
  }
}
