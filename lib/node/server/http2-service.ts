import type { Http2Server, IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import type { TLSSocket } from 'node:tls';
import { readingTime } from '../../h3/index.js';
import { http, http2 } from '../builtins.js';
import { clearTimeout, performance, setTimeout } from '../timers.js';
import { Http2RequestStream } from './http2-stream.js';
import { HTTP2_IDLE_TIMEOUT, HTTP2_LAST_WRITES, HTTP2_LINGER, MAX_HTTP2_STREAMS } from './limits.js';
import type { RequestSettings } from './request-settings.js';
import { Transaction } from './transaction.js';

/** Serves the TLS connections that chose `h2`. */
export class Http2Service {
  readonly #settings: RequestSettings;
  /** It never listens: it is handed each connection. */
  readonly #acceptor: Http2Server;
  /** Each with its open requests. */
  readonly #sessions = new Map<ServerHttp2Session, Set<Http2RequestStream>>();
  /** The sockets that we have ended, and that their clients have yet to close. */
  readonly #lingering = new Set<TLSSocket>();
  readonly #lingerTimeout: number;

  constructor(settings: RequestSettings, lingerTimeout: number, maxHeaderSize: number = http.maxHeaderSize) {
    this.#settings = settings;
    this.#lingerTimeout = lingerTimeout;
    this.#acceptor = http2().createServer({
      settings: { maxConcurrentStreams: MAX_HTTP2_STREAMS, maxHeaderListSize: maxHeaderSize },
    });
  }

  /** Returns the session, which node:http2 makes before `emit` returns. */
  serve(socket: TLSSocket): ServerHttp2Session | undefined {
    let session: ServerHttp2Session | undefined;
    this.#acceptor.once('session', (accepted) => {
      session = accepted;
      this.#adopt(accepted, socket);
    });
    this.#acceptor.emit('connection', socket);
    return session;
  }

  /** Sends GOAWAY. Requests in flight finish. */
  shutdown(): void {
    for (const session of this.#sessions.keys()) session.close();
  }

  closeIdle(): void {
    for (const [session, requests] of this.#sessions) if (requests.size === 0) session.close();
  }

  /** Over HTTP/1.1 the kernel still delivers a response that has ended, but node:http2 would drop it. */
  closeAll(): void {
    for (const socket of this.#lingering) socket.destroy();
    for (const [session, requests] of this.#sessions) {
      if (![...requests].some((request) => request.ended)) {
        session.destroy();
        continue;
      }
      for (const request of requests) if (!request.ended) request.abort();
      session.close();
      setTimeout(() => session.destroy(), HTTP2_LAST_WRITES).unref();
    }
  }

  #adopt(session: ServerHttp2Session, socket: TLSSocket): void {
    const requests = new Set<Http2RequestStream>();
    let readBy = 0;
    this.#sessions.set(session, requests);
    session.on('close', () => this.#sessions.delete(session));
    session.on('stream', (stream: ServerHttp2Stream, headers: IncomingHttpHeaders, _flags: number, raw?: string[]) => {
      const request = new Http2RequestStream(stream, headers, raw ?? []);
      requests.add(request);
      stream.on('close', () => {
        requests.delete(request);
        const time = Math.min(readingTime(request.stream.bytesSent, [], []), this.#lingerTimeout);
        readBy = Math.max(readBy, performance.now() + time);
      });
      Transaction.serve(this.#settings, request, socket, 2);
    });
    session.setTimeout(HTTP2_IDLE_TIMEOUT);
    session.on('timeout', () => requests.size === 0 && session.close());
    socket.once('finish', () => this.#linger(socket, Math.max(readBy - performance.now(), HTTP2_LINGER)));
    endWithGoaway(socket, session);
  }

  /**
   * After GOAWAY node:http2 waits for the peer to close, without end. But a slow reader still sends WINDOW_UPDATE, and
   * the kernel's answer for a closed socket is a reset, which takes the unread data with it.
   */
  #linger(socket: TLSSocket, time: number): void {
    if (socket.destroyed) return;
    const timer = setTimeout(() => socket.destroy(), time).unref();
    this.#lingering.add(socket);
    socket.once('close', () => {
      clearTimeout(timer);
      this.#lingering.delete(socket);
    });
  }
}

/** Libraries for graceful shutdown end each socket that they take for idle. Its requests in flight must finish. */
function endWithGoaway(socket: TLSSocket, session: ServerHttp2Session): void {
  const { end } = socket;
  socket.end = (...args: unknown[]): TLSSocket => {
    // node:http2 itself ends the socket, once the session is over.
    if (session.destroyed) return Reflect.apply(end, socket, args);
    const callback = args.at(-1);
    if (typeof callback === 'function') socket.once('finish', () => callback());
    session.close();
    return socket;
  };
}
