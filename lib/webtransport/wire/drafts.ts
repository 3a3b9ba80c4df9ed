import { SettingId, type Settings } from '../../h3/index.js';
import type { TransportOptions } from '../../quic/index.js';
import { DEFAULT_SESSION_WINDOW, DEFAULT_SESSIONS_PER_CONNECTION, DEFAULT_STREAMS_PER_SESSION } from './limits.js';

/** A draft of WebTransport over HTTP/3. 7 stands for 07 to 12, 14 for 13 and 14, and 16 for 15 and 16. */
export type Draft = 2 | 7 | 14 | 16 | 17;

/** The newest first. */
export const DRAFTS: readonly Draft[] = [17, 16, 14, 7, 2];

/**
 * What a server announces by default. Safari is reported to refuse some servers that announce 14, 16 or flow control.
 * So 14 is left out, and the others reach only clients with today's reset_stream_at, which Safari is not known to send.
 */
export const DEFAULT_SERVER_DRAFTS: readonly Draft[] = [17, 16, 7, 2];

/** In drafts 7 and 14 its value is also the limit on sessions. */
const ENABLING_SETTING: Record<Draft, number> = {
  2: 0x2b603742,
  7: 0xc671706a,
  14: 0x14e9cd29,
  16: 0x2c7cf000,
  17: 0x20b8933b,
};
/** The limit on sessions that later versions put beside draft 02's setting. */
const LEGACY_MAX_SESSIONS = 0x2b603743;
const INITIAL_MAX_DATA = 0x2b61;
const INITIAL_MAX_STREAMS_UNI = 0x2b64;
const INITIAL_MAX_STREAMS_BIDI = 0x2b65;

export interface WireOptions {
  readonly drafts: readonly Draft[];
  readonly maxSessionsPerConnection?: number | undefined;
  readonly sessionWindow?: number | undefined;
  readonly maxStreamsPerSession?: number | undefined;
}

export interface FlowLimits {
  readonly data: number;
  readonly unidirectional: number;
  readonly bidirectional: number;
}

/** What two ends have agreed on. */
export interface Terms {
  readonly draft: Draft;
  /** How many sessions the server takes on this connection. */
  readonly maxSessions: number;
  /** The peer's initial limits, if session flow control is on (§5.1). */
  readonly peerLimits: FlowLimits | undefined;
  /**
   * The client announced flow control, but the draft has none. Safari does this, and is reported to send nothing until
   * capsules give it credit.
   */
  readonly peerAwaitsCredit: boolean;
}

/** A session's default limits, raised with those of its connection so that the choice of draft takes nothing away. */
export function limitsBeside(quic: TransportOptions | undefined): {
  sessionWindow: number;
  maxStreamsPerSession: number;
} {
  // A bad value is left for QUIC's own check to name.
  const largest = (...values: (number | undefined)[]): number =>
    Math.max(...values.filter((value): value is number => Number.isSafeInteger(value)));
  return {
    sessionWindow: largest(DEFAULT_SESSION_WINDOW, quic?.maxStreamWindow, quic?.maxConnectionWindow),
    maxStreamsPerSession: largest(
      DEFAULT_STREAMS_PER_SESSION,
      quic?.maxBidirectionalStreams,
      quic?.maxUnidirectionalStreams,
    ),
  };
}

export function upgradeToken(draft: Draft): string {
  return draft >= 16 ? 'webtransport-h3' : 'webtransport';
}

export function isUpgradeToken(protocol: string | undefined): boolean {
  return protocol === 'webtransport' || protocol === 'webtransport-h3';
}

/** §3.1: draft 02's setting is 0 or 1, and so are those of drafts 16 and 17 if a server sends them. */
export function areValidSettings(settings: Settings, fromServer: boolean): boolean {
  const isFlag = (draft: Draft): boolean => (settings.get(ENABLING_SETTING[draft]) ?? 0) <= 1;
  return isFlag(2) && (!fromServer || (isFlag(16) && isFlag(17)));
}

/** Draft 14 asks for RESET_STREAM_AT too, but its sessions work without. */
function needsReliableReset(draft: Draft): boolean {
  return draft >= 16;
}

function announcedLimits(settings: Settings, draft: Draft): FlowLimits | undefined {
  const limits = {
    data: settings.get(INITIAL_MAX_DATA) ?? 0,
    unidirectional: settings.get(INITIAL_MAX_STREAMS_UNI) ?? 0,
    bidirectional: settings.get(INITIAL_MAX_STREAMS_BIDI) ?? 0,
  };
  const pools = draft < 16 && (settings.get(ENABLING_SETTING[14]) ?? 0) > 1;
  return pools || limits.data + limits.unidirectional + limits.bidirectional > 0 ? limits : undefined;
}

/** One end's drafts and limits: the SETTINGS that it sends, and what it makes of its peer's. */
export class WireConfig {
  readonly settings: Settings;
  /** A server's settings for a client that lacks RESET_STREAM_AT, and so could not use drafts 16 and 17. */
  readonly settingsWithoutReliableReset: Settings;
  readonly limits: FlowLimits;
  private readonly drafts: readonly Draft[];
  private readonly maxSessions: number;

  constructor(options: WireOptions, isServer: boolean) {
    const streams = options.maxStreamsPerSession ?? DEFAULT_STREAMS_PER_SESSION;
    const data = options.sessionWindow ?? DEFAULT_SESSION_WINDOW;
    this.limits = { data, unidirectional: streams, bidirectional: streams };
    this.drafts = DRAFTS.filter((draft) => options.drafts.includes(draft));
    this.maxSessions = options.maxSessionsPerConnection ?? DEFAULT_SESSIONS_PER_CONNECTION;

    // Safari is reported to work with one session in draft 07, so more are announced only on request.
    const inDraft7 = options.maxSessionsPerConnection ?? 1;
    const announce = (drafts: readonly Draft[]): Settings => {
      const settings = new Map<number, number>(drafts.map((draft) => [ENABLING_SETTING[draft], 1]));
      if (isServer) {
        if (drafts.includes(2)) settings.set(LEGACY_MAX_SESSIONS, this.maxSessions);
        if (drafts.includes(7)) settings.set(ENABLING_SETTING[7], inDraft7);
        if (drafts.includes(14)) settings.set(ENABLING_SETTING[14], this.maxSessions);
      }
      if (drafts.every((draft) => draft < 14)) return settings;
      return settings
        .set(INITIAL_MAX_DATA, data)
        .set(INITIAL_MAX_STREAMS_UNI, streams)
        .set(INITIAL_MAX_STREAMS_BIDI, streams);
    };
    this.settings = announce(this.drafts);
    this.settingsWithoutReliableReset = announce(this.drafts.filter((draft) => !needsReliableReset(draft)));
  }

  /** Whether both ends announce this draft. */
  shares(draft: Draft, peer: Settings): boolean {
    return this.drafts.includes(draft) && Boolean(peer.get(ENABLING_SETTING[draft]));
  }

  /** The terms for a request with this `:protocol`, or undefined if the client's settings do not allow it. */
  termsWithClient(client: Settings, reliableReset: boolean, token: string | undefined): Terms | undefined {
    const usable = this.usableDrafts(client, reliableReset).filter((draft) => upgradeToken(draft) === token);
    // The last of drafts 07 to 12 let a client announce nothing.
    const draft = usable.find((each) => client.get(ENABLING_SETTING[each])) ?? usable.find((each) => each === 7);
    if (draft === undefined) return undefined;
    const announced = announcedLimits(client, draft);
    if (draft < 14) {
      return { draft, maxSessions: this.maxSessions, peerLimits: undefined, peerAwaitsCredit: announced !== undefined };
    }
    return { draft, maxSessions: announced ? this.maxSessions : 1, peerLimits: announced, peerAwaitsCredit: false };
  }

  /** Undefined if the server speaks none of our drafts. */
  termsWithServer(server: Settings, reliableReset: boolean): Terms | undefined {
    const allowsConnect = server.get(SettingId.enableConnectProtocol) === 1;
    const draft = this.usableDrafts(server, reliableReset).find(
      (each) => server.get(ENABLING_SETTING[each]) && (allowsConnect || each === 2),
    );
    if (draft === undefined) return undefined;
    const peerLimits = draft >= 14 ? announcedLimits(server, draft) : undefined;
    const limit = {
      2: server.get(LEGACY_MAX_SESSIONS) ?? server.get(ENABLING_SETTING[7]),
      7: server.get(ENABLING_SETTING[7]),
      14: peerLimits ? server.get(ENABLING_SETTING[14]) : 1,
      16: peerLimits ? undefined : 1,
      17: peerLimits ? undefined : 1,
    }[draft];
    return { draft, maxSessions: Math.min(limit || Infinity, this.maxSessions), peerLimits, peerAwaitsCredit: false };
  }

  private usableDrafts(peer: Settings, reliableReset: boolean): readonly Draft[] {
    if (peer.get(SettingId.h3Datagram) !== 1) return [];
    return this.drafts.filter((draft) => reliableReset || !needsReliableReset(draft));
  }
}
