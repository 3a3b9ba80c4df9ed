import type { ClientRequest, IncomingMessage } from 'node:http';
import { https } from '../builtins.js';
import { invalidOption } from '../errors.js';
import { Agent } from './agent.js';
import type { RequestOptions } from './options.js';

type ResponseListener = (res: IncomingMessage) => void;

/** Has the options of Node's own global agent. */
export let globalAgent: Agent = new Agent(https.globalAgent.options);

/** For `https.globalAgent = …` on the default export. */
export function replaceGlobalAgent(agent: Agent): void {
  globalAgent = agent;
}

/** Node's test, which also passes the URL classes of other realms and libraries. */
function isUrl(value: unknown): boolean {
  const { href, protocol, auth, path } = (value ?? {}) as Record<string, unknown>;
  return typeof value === 'string' || Boolean(href && protocol && auth === undefined && path === undefined);
}

function withAgent(options: RequestOptions): RequestOptions {
  let { agent } = options;
  if (agent === false) agent = new Agent();
  else if (typeof options.createConnection !== 'function') agent ??= globalAgent;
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
