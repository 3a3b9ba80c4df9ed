// `request`, `get` and `Agent`. Requests and responses are Node's own objects. They speak HTTP/1.1 to a RequestSocket,
// whose RequestRoute puts a carrier under it: one that translates to HTTP/3, or one that passes the bytes on to TCP.
export { CallableAgent as Agent } from './agent.js';
export { type FetchOptions, fetch } from './fetch.js';
export type { AgentOptions, RequestOptions } from './options.js';
export { get, globalAgent, replaceGlobalAgent, request } from './request.js';
export { RequestSocket } from './request-socket.js';
