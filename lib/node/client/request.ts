import type { ClientRequest, Agent as HttpAgent, IncomingMessage } from 'node:http';
import { https } from '../builtins.js';
import { invalidOption } from '../errors.js';
import { Agent } from './agent.js';
import type { RequestOptions } from './options.js';

type ResponseListener = (res: IncomingMessage) => void;

const nodeGlobalAgent = https.globalAgent;
const firstGlobalAgent = new Agent(nodeGlobalAgent.options);
// Packages add roots to Node's, or turn its checks off, and mean every request of the process.
firstGlobalAgent.options = nodeGlobalAgent.options;

/** Shares the options of Node's own global agent. */
export let globalAgent: Agent = firstGlobalAgent;

/** For `https.globalAgent = …` on the default export. */
export function replaceGlobalAgent(agent: Agent): void {
  globalAgent = agent;
}

/** Node's test, which also passes the URL classes of other realms and libraries. */
function isUrl(value: unknown): boolean {
  const { href, protocol, auth, path } = (value ?? {}) as Record<string, unknown>;
  return typeof value === 'string' || Boolean(href && protocol && auth === undefined && path === undefined);
}

/** An agent that was put in the place of Node's own may be a proxy, or a mock, that all requests are meant to take. */
export function defaultAgent({ tcp }: RequestOptions): HttpAgent {
  const ofNode = https.globalAgent;
  const isReplaced = ofNode !== nodeGlobalAgent || Object.getPrototypeOf(ofNode) !== https.Agent.prototype;
  return isReplaced && globalAgent === firstGlobalAgent && tcp !== false ? ofNode : globalAgent;
}

function withAgent(options: RequestOptions): RequestOptions {
  let { agent } = options;
  if (agent === false) agent = new Agent();
  else if (typeof options.createConnection !== 'function') agent ??= defaultAgent(options);
  if (options.tcp === false && !(agent instanceof Agent)) {
    throw invalidOption('tcp', 'can be false only with an Agent of quillon: any other way to connect uses TCP');
  }
  return { ...options, agent };
}

/** As `https.request`, over HTTP/3 where the server answers on UDP. */
export function request(options: RequestOptions | string | URL, callback?: ResponseListener): ClientRequest;
export function request(url: string | URL, options: RequestOptions, callback?: ResponseListener): ClientRequest;
export function request(...args: unknown[]): ClientRequest {
  const at = isUrl(args[0]) ? 1 : 0;
  const hasOptions = typeof args[at] !== 'function';
  args.splice(at, hasOptions ? 1 : 0, withAgent(((hasOptions && args[at]) || {}) as RequestOptions));
  return Reflect.apply(https.request, https, args);
}

/** As `https.get`: a `request` that is ended at once. */
export function get(options: RequestOptions | string | URL, callback?: ResponseListener): ClientRequest;
export function get(url: string | URL, options: RequestOptions, callback?: ResponseListener): ClientRequest;
export function get(...args: unknown[]): ClientRequest {
  return (Reflect.apply(request, undefined, args) as ClientRequest).end();
}
