import net from 'node:net';
import tls from 'node:tls';
import { https } from '../builtins.js';

// Tests mock and block the network by replacing one of the functions that every TCP request passes through, as nock,
// MSW and mitm do. UDP would go around them, to the real server.

interface Checkpoint {
  readonly name: string;
  readonly holder: object;
  readonly key: string;
  /** A word in the source of Node's own function. A mock may have been installed before this module was loaded. */
  readonly mark: string;
  /** The function that was last found to be harmless. */
  cleared?: unknown;
}

const CHECKPOINTS: readonly Checkpoint[] = [
  { name: 'net.Socket.prototype', holder: net.Socket.prototype, key: 'connect', mark: 'lookupAndConnect' },
  { name: 'tls', holder: tls, key: 'connect', mark: 'normalizeConnectArgs' },
  { name: 'https.Agent.prototype', holder: https.Agent.prototype, key: 'createConnection', mark: '_agentKey' },
  { name: 'https.Agent.prototype', holder: https.Agent.prototype, key: 'createSocket', mark: '_agentKey' },
];

// Other hosts have other sources, so there only what is replaced later can be noticed.
if (process.versions.bun || process.versions.deno) {
  for (const checkpoint of CHECKPOINTS) checkpoint.cleared = Reflect.get(checkpoint.holder, checkpoint.key);
}

/** Tracers only watch. OpenTelemetry's wrappers name what they wrap, and Datadog's publish to diagnostics channels. */
function isHarmless(candidate: unknown, mark: string): boolean {
  if (typeof candidate !== 'function') return false;
  if (Reflect.get(candidate, '__wrapped')) return isHarmless(Reflect.get(candidate, '__original'), mark);
  const source = Function.prototype.toString.call(candidate);
  return source.includes(mark) || source.includes('.hasSubscribers');
}

/** The name of a function that has been replaced, if there is one. */
export function replacedConnector(): string | undefined {
  for (const checkpoint of CHECKPOINTS) {
    const current: unknown = Reflect.get(checkpoint.holder, checkpoint.key);
    if (current === checkpoint.cleared) continue;
    if (!isHarmless(current, checkpoint.mark)) return `${checkpoint.name}.${checkpoint.key}`;
    checkpoint.cleared = current;
  }
  return undefined;
}
