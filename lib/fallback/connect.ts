import type { WebTransportHash, WebTransportOptions, WebTransportSession } from '../webtransport/w3c/index.js';
import { ignore } from '../webtransport/w3c/index.js';
import { REFUSED } from './connector.js';

export interface ConnectOptions extends Omit<WebTransportOptions, 'serverCertificateHashes'> {
  /** A `value` may also be an array of numbers, which is what JSON makes of `server.certificateHashes()`. */
  serverCertificateHashes?: (WebTransportHash | { algorithm?: string; value: number[] })[];
  /** Gives up connecting. It has no effect once the session is ready. */
  signal?: AbortSignal | undefined;
  /** Uses the WebSocket even where native WebTransport would work. Default false. */
  forceFallback?: boolean | undefined;
  /** Milliseconds that native WebTransport has to itself before a WebSocket is tried beside it. Default 1,000. */
  fallbackDelay?: number | undefined;
  /** Where the WebSocket goes. It may be relative to the session's URL, which is the default. */
  fallbackUrl?: string | URL | undefined;
}

/** The options as a session takes them, with bytes for the value of each hash. */
export function sessionOptions<Options extends ConnectOptions>(options: Options): Options & WebTransportOptions {
  const serverCertificateHashes = [...(options.serverCertificateHashes ?? [])].map((hash) =>
    Array.isArray(hash?.value) ? { ...hash, value: new Uint8Array(hash.value) } : (hash as WebTransportHash),
  );
  return { ...options, serverCertificateHashes };
}

/** Races the two transports, with a head start for the native one. The first that is ready wins. */
export function connectWith<Session extends WebTransportSession>(
  url: string | URL,
  options: ConnectOptions,
  overSocket: (socketUrl: string) => Session,
  native: (() => Session) | undefined,
): Promise<Session> {
  return new Promise((resolve, reject) => {
    const { fallbackDelay = 1000, fallbackUrl = url, requireUnreliable, signal } = options;
    if (options.forceFallback) native = undefined;
    if (!/^https:[^#]*$/.test(new URL(url).href)) throw new DOMException('The URL must be https:', 'SyntaxError');
    if (!(fallbackDelay >= 0 && fallbackDelay < 2 ** 31))
      throw new RangeError('fallbackDelay must be a number from 0 to 2^31 - 1');
    if (requireUnreliable && !native)
      throw new DOMException('requireUnreliable needs WebTransport', 'NotSupportedError');

    signal?.throwIfAborted();

    const socketUrl = new URL(fallbackUrl, url).href.replace(/^http/, 'ws');
    const attempts = new Set<Session>();
    let mayFallBack = !requireUnreliable;
    let socketFailure: unknown;
    const finish = (error?: unknown): void => {
      reject(error); // Does nothing after `resolve`.
      mayFallBack = false;
      clearTimeout(timer);
      signal?.removeEventListener('abort', onAbort);
      for (const loser of attempts) loser.close();
    };
    const attempt = async (open: () => Session): Promise<void> => {
      const session = open();
      attempts.add(session);
      session.closed.catch(ignore);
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

    const onAbort = (): void => finish(signal?.reason);

    const timer = setTimeout(fallBack, fallbackDelay);
    signal?.addEventListener('abort', onAbort);
    if (native) attempt(native).catch(finish);
    else fallBack();
  });
}
