import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import type { Server as PublicServer, ServerConstructor, ServerOptions } from './api.js';
import { QuillonServer } from './server.js';

export type { AltSvcOptions, ServerOptions } from './api.js';

export type Server<
  Request extends typeof IncomingMessage = typeof IncomingMessage,
  Response extends typeof ServerResponse<InstanceType<Request>> = typeof ServerResponse,
> = PublicServer<Request, Response>;

/** Like Node's, it can be called without `new`. */
export const Server = new Proxy(QuillonServer, {
  apply: (target, _receiver, args) => Reflect.construct(target, args),
}) as unknown as ServerConstructor;

/** As `https.createServer`. The server also answers HTTP/3 and WebTransport, on the UDP port of the same number. */
export function createServer<
  Request extends typeof IncomingMessage = typeof IncomingMessage,
  Response extends typeof ServerResponse<InstanceType<Request>> = typeof ServerResponse,
>(requestListener?: RequestListener<Request, Response>): Server<Request, Response>;
export function createServer<
  Request extends typeof IncomingMessage = typeof IncomingMessage,
  Response extends typeof ServerResponse<InstanceType<Request>> = typeof ServerResponse,
>(
  options: ServerOptions<Request, Response>,
  requestListener?: RequestListener<Request, Response>,
): Server<Request, Response>;
export function createServer(options?: ServerOptions | RequestListener, requestListener?: RequestListener): Server {
  return new QuillonServer(options, requestListener);
}
