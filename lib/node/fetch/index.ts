// undici's dispatcher interface on an agent of node:https, which is how `fetch` comes to speak HTTP/3.
import type { Agent } from 'node:https';
import { Dispatcher } from './dispatcher.js';

const dispatchers = new WeakMap<Agent, Dispatcher>();

export function dispatcherOf(agent: Agent): Dispatcher {
  const dispatcher = dispatchers.get(agent) ?? new Dispatcher(agent);
  dispatchers.set(agent, dispatcher);
  return dispatcher;
}

export function existingDispatcherOf(agent: Agent): Dispatcher | undefined {
  return dispatchers.get(agent);
}

/** undici's own bounds on what a WebSocket receives. It asks the dispatcher for them, and has none without. */
export const WEB_SOCKET_LIMITS = Object.freeze({ maxFragments: 131_072, maxPayloadSize: 128 * 1024 * 1024 });
