import type { Agent as HttpsAgent } from 'node:https';
import { invalidType } from '../errors.js';
import { dispatcherOf } from '../fetch/index.js';
import type { Agent } from './agent.js';
import { defaultAgent } from './request.js';

export interface FetchOptions extends RequestInit {
  /** Default: `globalAgent`. */
  agent?: Agent | undefined;
  /** Needed with a body that is a stream. The DOM's types lack it. */
  duplex?: 'half';
}

const GLOBAL_DISPATCHERS = [Symbol.for('undici.globalDispatcher.1'), Symbol.for('undici.globalDispatcher.2')];

/** Whether the process has a mock or a proxy of undici that all of its `fetch` calls are meant to take. */
function hasGlobalDetour(): boolean {
  return GLOBAL_DISPATCHERS.some((key) => {
    const dispatcher: { isMockActive?: boolean } | undefined = Reflect.get(globalThis, key);
    return dispatcher?.isMockActive || /Proxy/.test(dispatcher?.constructor?.name ?? '');
  });
}

/** The platform's `fetch`, over HTTP/3 where the server answers on UDP. */
export async function fetch(input: string | URL | Request, init?: FetchOptions): Promise<Response> {
  const options: Record<string, unknown> = {};
  // `init` may be a Request, whose members are inherited.
  for (const key in init) options[key] = Reflect.get(init, key);
  const { agent } = options;
  delete options.agent;
  if (agent !== undefined && typeof Reflect.get(Object(agent), 'addRequest') !== 'function') {
    throw invalidType('agent', 'an Agent', agent);
  }
  if (agent === undefined && (options.dispatcher || hasGlobalDetour())) return globalThis.fetch(input, init);
  // Any option makes `fetch` forget the referrer of a Request, and the dispatcher is not meant as one.
  if (input instanceof Request && Object.keys(options).length === 0) {
    Object.assign(options, { referrer: input.referrer, referrerPolicy: input.referrerPolicy });
  }
  options.dispatcher = dispatcherOf((agent ?? defaultAgent({})) as HttpsAgent);
  return globalThis.fetch(input, options);
}
