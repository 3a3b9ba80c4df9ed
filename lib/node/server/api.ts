import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import type { Server as HttpsServer, ServerOptions as HttpsServerOptions } from 'node:https';
import type { ServerStats } from '../insight/index.js';
import type { CertificateHash, PinnedCertificateOptions, Secret, ServerTlsOptions } from '../tls/index.js';
import type { UdpServerOptions } from '../udp/index.js';
import type { WebTransportRequest, WebTransportServerOptions } from '../webtransport/index.js';

export interface AltSvcOptions {
  /** The UDP port that clients reach, if it is not the bound one. */
  port?: number | undefined;
  /** How long clients may remember it, in seconds. Default 86,400. */
  maxAge?: number | undefined;
}

/** The options of `https.createServer`, and Quillon's own. */
export interface ServerOptions<
  Request extends typeof IncomingMessage = typeof IncomingMessage,
  Response extends typeof ServerResponse<InstanceType<Request>> = typeof ServerResponse,
> extends HttpsServerOptions<Request, Response>,
    Pick<ServerTlsOptions, 'crypto' | 'earlyData' | 'secret'>,
    UdpServerOptions {
  /** Whether to listen on TCP too, for HTTP/1.1. Default true. */
  tcp?: boolean | undefined;
  /** Whether to serve HTTP/2 on TCP too. Default false. */
  http2?: boolean | undefined;
  /** How responses over TCP advertise HTTP/3. A string is the field's whole value. Default true. */
  altSvc?: boolean | string | AltSvcOptions | undefined;
  /** In place of `key` and `cert`: a self-signed certificate that the server keeps fresh, for pages to pin. */
  pinnedCertificate?: boolean | PinnedCertificateOptions | undefined;
  /** How many connections one client address may hold, over TCP and QUIC together. Default: no limit. */
  maxConnectionsPerAddress?: number | undefined;
  /** The longest that a graceful close waits for a client to read what it has received, in ms. Default 30,000. */
  lingerTimeout?: number | undefined;
  webTransport?: WebTransportServerOptions | undefined;
}

type WebTransportListener = (request: WebTransportRequest) => void;

/** What a server has beyond `https.Server`. */
export interface ServerAdditions {
  /** QUIC's counters since the last `listen`. */
  stats(): ServerStats;
  /** With `pinnedCertificate`: the current and the next certificate, for `serverCertificateHashes`. */
  certificateHashes(): CertificateHash[];
  /** Takes the `secret` option anew. To rotate, put the new secret first and keep the old one for a while. */
  setSecret(secret: Secret | readonly Secret[]): void;

  on(event: 'webtransport', listener: WebTransportListener): this;
  once(event: 'webtransport', listener: WebTransportListener): this;
  addListener(event: 'webtransport', listener: WebTransportListener): this;
  prependListener(event: 'webtransport', listener: WebTransportListener): this;
  prependOnceListener(event: 'webtransport', listener: WebTransportListener): this;
}

/** An `https.Server` that also answers HTTP/3 and WebTransport, on the UDP port of the same number. */
export type Server<
  Request extends typeof IncomingMessage = typeof IncomingMessage,
  Response extends typeof ServerResponse<InstanceType<Request>> = typeof ServerResponse,
> = ServerAdditions & HttpsServer<Request, Response>;

export interface ServerConstructor {
  new <
    Request extends typeof IncomingMessage = typeof IncomingMessage,
    Response extends typeof ServerResponse<InstanceType<Request>> = typeof ServerResponse,
  >(
    requestListener?: RequestListener<Request, Response>,
  ): Server<Request, Response>;
  new <
    Request extends typeof IncomingMessage = typeof IncomingMessage,
    Response extends typeof ServerResponse<InstanceType<Request>> = typeof ServerResponse,
  >(
    options: ServerOptions<Request, Response>,
    requestListener?: RequestListener<Request, Response>,
  ): Server<Request, Response>;
  readonly prototype: Server;
}
