import type { IncomingMessage, ServerResponse } from 'node:http';
import { generateCertificate } from '../crypto/index.js';
import type * as client from './client/index.js';
import { Agent, fetch, get, globalAgent, replaceGlobalAgent, request } from './client/index.js';
import type * as server from './server/index.js';
import { createServer, Server } from './server/index.js';
import { createSecureContext } from './tls/index.js';
import {
  WebTransport,
  WebTransportBidirectionalStream,
  WebTransportDatagramDuplexStream,
  WebTransportDatagramsWritable,
  WebTransportError,
  WebTransportReceiveStream,
  WebTransportSendGroup,
  WebTransportSendStream,
  WebTransportWriter,
} from './webtransport/index.js';

export type { CertificateOptions, GeneratedCertificate } from '../crypto/index.js';
export type { TransportOptions } from '../quic/index.js';
export type { AgentOptions, FetchOptions, RequestOptions } from './client/index.js';
export type { ServerStats } from './insight/index.js';
export type { AltSvcOptions, ServerOptions } from './server/index.js';
export type { CertificateHash, PinnedCertificateOptions } from './tls/index.js';
export type * from './webtransport/public-types.js';
export {
  Agent,
  createSecureContext,
  createServer,
  fetch,
  generateCertificate,
  get,
  globalAgent,
  request,
  Server,
  WebTransport,
  WebTransportBidirectionalStream,
  WebTransportDatagramDuplexStream,
  WebTransportDatagramsWritable,
  WebTransportError,
  WebTransportReceiveStream,
  WebTransportSendGroup,
  WebTransportSendStream,
  WebTransportWriter,
};

/** The named exports again, so that `import https from 'quillon'` stands in for `node:https`. */
const quillon = {
  Agent,
  fetch,
  get,
  request,
  get globalAgent(): Agent {
    return globalAgent;
  },
  set globalAgent(agent: Agent) {
    replaceGlobalAgent(agent);
  },
  createSecureContext,
  createServer,
  generateCertificate,
  Server,
  WebTransport,
  WebTransportError,
  WebTransportBidirectionalStream,
  WebTransportDatagramDuplexStream,
  WebTransportDatagramsWritable,
  WebTransportReceiveStream,
  WebTransportSendGroup,
  WebTransportSendStream,
  WebTransportWriter,
};

/** Lets `https.Server` and its like name types after that import. */
declare namespace quillon {
  type Agent = client.Agent;
  type AgentOptions = client.AgentOptions;
  type FetchOptions = client.FetchOptions;
  type RequestOptions = client.RequestOptions;
  type Server<
    Request extends typeof IncomingMessage = typeof IncomingMessage,
    Response extends typeof ServerResponse<InstanceType<Request>> = typeof ServerResponse,
  > = server.Server<Request, Response>;
  type ServerOptions<
    Request extends typeof IncomingMessage = typeof IncomingMessage,
    Response extends typeof ServerResponse<InstanceType<Request>> = typeof ServerResponse,
  > = server.ServerOptions<Request, Response>;
}

export default quillon;

// A module's namespace cannot be assigned to, so `require('quillon').globalAgent = …` would do nothing.
/** @internal What `require()` returns. */
export { quillon as 'module.exports' };

// Compiled `import https from 'quillon'` may look for this.
Object.defineProperty(quillon, 'default', { value: quillon });
