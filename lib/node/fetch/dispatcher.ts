import type { ClientRequest, Agent as HttpAgent } from 'node:http';
import type { Agent, AgentOptions } from 'node:https';
import { http, https } from '../builtins.js';
import { invalidOption } from '../errors.js';
import type { UdpOptions } from '../udp/index.js';
import { DispatchedRequest } from './dispatched-request.js';
import { undiciError } from './errors.js';
import { toHandler } from './handler.js';
import { CONNECT_TIMEOUT } from './limits.js';
import { type DispatchOptions, toRequestOptions } from './options.js';

/** Makes undici's requests with an agent. It may be any agent of node:https, such as one for a proxy. */
export class Dispatcher {
  readonly #agent: Agent;
  /** For `http:` URLs, to which any redirect can lead. */
  #plainAgent: HttpAgent | undefined;
  readonly #running = new Set<DispatchedRequest>();
  readonly #idleCallbacks: (() => void)[] = [];

  constructor(agent: Agent) {
    this.#agent = agent;
  }

  get #settings(): AgentOptions & UdpOptions & { tcp?: boolean } {
    return this.#agent.options ?? {};
  }

  /** Never asks the caller to wait: requests queue in the agent. */
  dispatch(given: object, handler: object): boolean {
    if (typeof handler !== 'object' || handler === null) {
      throw undiciError('UND_ERR_INVALID_ARG', '"handler" must be an object');
    }
    const options = (given ?? {}) as DispatchOptions;
    const request = new DispatchedRequest(options, toHandler(handler), () => this.#onSettled(request));
    this.#running.add(request);
    request.start(() => this.#open(options), Math.max(CONNECT_TIMEOUT, this.#settings.quic?.handshakeTimeout ?? 0));
    return true;
  }

  /** Resolves once no request is running. */
  idle(): Promise<void> {
    return new Promise((resolve) => (this.#running.size === 0 ? resolve() : this.#idleCallbacks.push(resolve)));
  }

  destroy(): void {
    for (const request of [...this.#running])
      request.abort(undiciError('UND_ERR_DESTROYED', 'The agent was destroyed'));
    this.#plainAgent?.destroy();
  }

  #open(given: DispatchOptions): ClientRequest {
    const options = toRequestOptions(given);
    const isPlain = options.protocol === 'http:';
    if (isPlain && this.#settings.tcp === false) throw invalidOption('tcp', 'cannot be false for an http: URL');
    if (isPlain) this.#plainAgent ??= new http.Agent({ ...this.#settings, ...{ protocol: 'http:', defaultPort: 80 } });
    const req = (isPlain ? http : https).request({ ...options, agent: isPlain ? this.#plainAgent : this.#agent });
    // Node has put it into upper case, which undici does not do.
    req.method = given.method;
    return req;
  }

  #onSettled(request: DispatchedRequest): void {
    this.#running.delete(request);
    if (this.#running.size === 0) for (const callback of this.#idleCallbacks.splice(0)) callback();
  }
}
