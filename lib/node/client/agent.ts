import https from 'node:https';
import { type CodedError, invalidOption } from '../errors.js';
import { dispatcherOf, existingDispatcherOf, WEB_SOCKET_LIMITS } from '../fetch/index.js';
import { checkHost } from '../host-check.js';
import { debug, warnOnce } from '../insight/index.js';
import { withTidyPem } from '../tls/index.js';
import { replacedConnector } from './interception.js';
import { addTcpRequest, type NodeClientRequest } from './node-internals.js';
import {
  type AgentOptions,
  checkHttp3Options,
  checkPort,
  type RouteOptions,
  servernameOf,
  tidyRoute,
} from './options.js';
import { type Origin, Pool } from './pool.js';
import { RequestRoute } from './request-route.js';

/** The codes of TLS options that are valid, but only over TCP. */
const TCP_ONLY_TLS = ['ERR_QUIC_UNSUPPORTED_TLS_OPTION', 'ERR_TLS_INVALID_CONTEXT'];

/** The options that decide where a TCP connection may go. */
const TCP_ONLY_ROUTES = ['socket', 'socketPath', 'blockList'];

/** The methods by which a subclass makes its own connections. */
const TCP_ONLY_HOOKS = ['createConnection', 'createSocket'];

/** A mock gets the request even with `tcp: false`, so that an app which demands HTTP/3 can be tested. */
function isIntercepted(options: RouteOptions): boolean {
  const replaced = replacedConnector();
  if (replaced === undefined) return false;
  debug('using TCP for %s: %s has been replaced', options.host, replaced);
  if (options.tcp === false) {
    const message = `Requests use TCP in spite of "tcp: false" while ${replaced} is replaced, as by a mock of the network`;
    warnOnce('QUILLON_INTERCEPTED', message);
  }
  return true;
}

/** Not a private field, which an agent that was made without `new` would lack. */
const pools = new WeakMap<Agent, Pool>();

function poolOf(agent: Agent): Pool {
  const pool = pools.get(agent) ?? new Pool(agent);
  pools.set(agent, pool);
  return pool;
}

/** An `https.Agent` that keeps one HTTP/3 connection to each server, and Node's pool of TCP sockets to fall back on. */
export class Agent extends https.Agent {
  declare options: AgentOptions;

  constructor(options?: AgentOptions) {
    super(options && withTidyPem(options));
    checkHttp3Options(this.options);
  }

  /** @internal Node's ClientRequest calls it. */
  addRequest(req: NodeClientRequest, given: RouteOptions): void {
    checkHost('client');
    checkHttp3Options(given);
    // As in Node, the agent's options win. But a demand for HTTP/3 holds, whoever makes it.
    const options = { ...given, ...this.options } as RouteOptions;
    if (given.tcp === false) options.tcp = false;
    tidyRoute(options);
    options.servername ??= servernameOf(options.host, req.getHeader('host'));
    if (!options.socketPath) checkPort(options.port);
    const origin = originFor(this, options);
    if (origin && (options.tcp === false || !origin.isTcpOnly)) new RequestRoute(this, req, options, origin).start();
    else addTcpRequest(this, req, given);
  }

  /** Makes the agent a dispatcher for `fetch` and undici, which call this. */
  dispatch(options: object, handler: object): boolean {
    return dispatcherOf(this).dispatch(options, handler);
  }

  /** @internal undici reads it from a dispatcher. */
  get webSocketOptions(): object {
    return WEB_SOCKET_LIMITS;
  }

  /** As a dispatcher's `close`: waits for the requests of `fetch` and undici, and then destroys the agent. */
  async close(callback?: () => void): Promise<void> {
    await existingDispatcherOf(this)?.idle();
    this.destroy();
    if (callback) process.nextTick(callback);
  }

  /** Closes every connection, also those in use. */
  override destroy(): void {
    existingDispatcherOf(this)?.destroy();
    pools.get(this)?.destroy();
    super.destroy();
  }
}

/** Undefined if only TCP can serve these options. */
function originFor(agent: Agent, options: RouteOptions): Origin | undefined {
  const obstacle = obstacleToUdp(agent, options);
  if (obstacle && options.tcp === false) throw invalidOption('tcp', `cannot be false with ${obstacle}`);
  if (obstacle || isIntercepted(options)) return undefined;
  try {
    return poolOf(agent).originFor(options);
  } catch (thrown) {
    const error = thrown as CodedError;
    if (options.tcp === false || !TCP_ONLY_TLS.includes(error.code)) throw error;
    debug('using TCP for %s: %s', options.host, error.message);
    return undefined;
  }
}

/** UDP would go around each of these, and one may be a proxy that all traffic is meant to take. */
function obstacleToUdp(agent: Agent, options: RouteOptions): string | undefined {
  const { proxyEnv } = options;
  const name = TCP_ONLY_ROUTES.find((each) => Reflect.get(options, each));
  if (name) return `"${name}"`;
  if (proxyEnv?.https_proxy || proxyEnv?.HTTPS_PROXY) return 'a proxy';
  const hook = TCP_ONLY_HOOKS.find((each) => Reflect.get(agent, each) !== Reflect.get(https.Agent.prototype, each));
  return hook && `"${hook}"`;
}

/** Like Node's, it can be called without `new`, also by a subclass in the style of `util.inherits`. */
export const CallableAgent: typeof Agent = new Proxy(Agent, {
  apply(target, receiver: unknown, [options]: [AgentOptions?]): Agent {
    if (!(receiver instanceof target)) return new target(options);
    Reflect.apply(https.Agent, receiver, [options && withTidyPem(options)]);
    checkHttp3Options(receiver.options);
    return receiver;
  },
});
export type CallableAgent = Agent;
Agent.prototype.constructor = CallableAgent;
