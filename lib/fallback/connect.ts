import type { WebTransportOptions, WebTransportSession } from '../webtransport/w3c/index.js';
import { REFUSED } from './connector.js';

export interface ConnectOptions extends WebTransportOptions {
  /** Milliseconds that native WebTransport has to itself before a WebSocket is tried beside it. Default 1,000. */
  fallbackDelay?: number | undefined;
  /** Where the WebSocket goes. It may be relative to the session's URL, which is the default. */
  fallbackUrl?: string | URL | undefined;
}

/** Races the two transports, with a head start for the native one. The first that is ready wins. */
export function connectWith<Session extends WebTransportSession>(
  url: string | URL,
  options: ConnectOptions,
  overSocket: (socketUrl: string) => Session,
  native: (() => Session) | undefined,
): Promise<Session> {
  return new Promise((resolve, reject) => {
    const { fallbackDelay = 1000, fallbackUrl = url, requireUnreliable } = options;
    if (!/^https:[^#]*$/.test(new URL(url).href)) throw new DOMException('The URL must be https:', 'SyntaxError');
    if (!(fallbackDelay >= 0 && fallbackDelay < 2 ** 31))
      throw new RangeError('fallbackDelay must be a number from 0 to 2^31 - 1');
    if (requireUnreliable && !native)
      throw new DOMException('requireUnreliable needs WebTransport', 'NotSupportedError');

    const socketUrl = new URL(fallbackUrl, url).href.replace(/^http/, 'ws');
    const attempts = new Set<Session>();
    let mayFallBack = !requireUnreliable;
    let socketFailure: unknown;
    const finish = (error?: unknown): void => {
      reject(error); // Does nothing after `resolve`.
      mayFallBack = false;
      clearTimeout(timer);
      for (const loser of attempts) loser.close();
    };
    const attempt = async (open: () => Session): Promise<void> => {
      const session = open();
      attempts.add(session);
      session.closed.catch(() => {});
      const failure = await session.ready.catch((error: Error & { cause?: { code?: string } }) => error);
      attempts.delete(session);
      if (!failure) {
        // Chromium lacks this attribute, and the application needs it to tell the two transports apart.
        (session as { reliability?: string }).reliability ??= 'supports-unreliable';
        resolve(session);
      } else if (failure.cause?.code !== REFUSED) {
        // A refusal is the server's word on the session itself. After any other failure, the other transport may do.
        if (open !== native) socketFailure = failure;
        fallBack();
        // Native WebTransport may be blocked, and a browser does not say why it failed. The WebSocket's error has a cure.
        if (attempts.size === 0) finish(socketFailure ?? failure);
        return;
      }
      finish(failure);
    };
    const fallBack = (): void => {
      if (!mayFallBack) return;
      mayFallBack = false;
      attempt(() => overSocket(socketUrl)).catch(finish);
    };

    const timer = setTimeout(fallBack, fallbackDelay);
    if (native) attempt(native).catch(finish);
    else fallBack();
  });
}
