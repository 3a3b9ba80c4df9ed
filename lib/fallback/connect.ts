import { type WebTransportOptions, WebTransportSession } from '../webtransport/w3c/index.js';
import { type OpenSocket, REFUSED, SocketConnector } from './connector.js';

export interface ConnectOptions extends WebTransportOptions {
  /** Milliseconds that native WebTransport has to itself before a WebSocket is tried beside it. Default 1,000. */
  fallbackDelay?: number;
  /** Where the WebSocket goes. Default: the session's URL, with `wss:`. */
  fallbackUrl?: string | URL;
  /** Gives up connecting. It does nothing to a session that is ready. */
  signal?: AbortSignal;
}

export interface Platform {
  readonly openNative: ((url: string) => WebTransportSession) | undefined;
  readonly openSocket: OpenSocket;
}

function ignore(): void {}

/** A refusal is the server's word on the session itself, so the other transport would get the same. */
function isRefusal(error: unknown): boolean {
  return (error as { cause?: { code?: string } } | undefined)?.cause?.code === REFUSED;
}

/** Races the two transports, with a head start for the native one. The first that is ready wins. */
export function connectWith(
  url: string | URL,
  options: ConnectOptions,
  { openNative, openSocket }: Platform,
): Promise<WebTransportSession> {
  return new Promise((resolve, reject) => {
    const { fallbackDelay = 1000, requireUnreliable, signal } = options;
    const { href } = new URL(url, (globalThis as { location?: { href: string } }).location?.href);
    if (!/^https:[^#]*$/.test(href)) throw new DOMException('The URL must be https:, with no fragment', 'SyntaxError');
    if (!(fallbackDelay >= 0 && fallbackDelay < 2 ** 31)) throw new RangeError('fallbackDelay must be 0 to 2^31 - 1');
    if (requireUnreliable && !openNative) {
      throw new DOMException('requireUnreliable needs native WebTransport', 'NotSupportedError');
    }
    signal?.throwIfAborted();

    const attempts = new Set<WebTransportSession>();
    let mayFallBack = !requireUnreliable;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const finish = (): void => {
      mayFallBack = false;
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
      for (const loser of attempts) loser.close();
    };
    const fail = (error: unknown): void => {
      reject(error);
      finish();
    };
    const abort = (): void => fail(signal?.reason);
    const attempt = (session: WebTransportSession): void => {
      attempts.add(session);
      session.closed.catch(ignore);
      session.ready.then(
        () => {
          // Chromium lacks this attribute, and the application needs it to tell the two transports apart.
          (session as { reliability?: string }).reliability ??= 'supports-unreliable';
          attempts.delete(session);
          resolve(session);
          finish();
        },
        (error) => {
          attempts.delete(session);
          if (!isRefusal(error)) fallBack();
          if (isRefusal(error) || attempts.size === 0) fail(error);
        },
      );
    };
    const fallBack = (): void => {
      if (!mayFallBack) return;
      mayFallBack = false;
      try {
        const socketUrl = `${options.fallbackUrl ?? href}`.replace(/^http/, 'ws');
        attempt(new WebTransportSession(new SocketConnector(openSocket, socketUrl, options), options));
      } catch (error) {
        fail(error);
      }
    };

    if (openNative) attempt(openNative(href));
    signal?.addEventListener('abort', abort);
    if (openNative) timer = setTimeout(fallBack, fallbackDelay);
    else fallBack();
  });
}
