import { Server as NetServer } from 'node:net';
import { http, https } from './builtins.js';
import { codedError } from './errors.js';

// Requests and responses are Node's own objects, driven through members that Node does not document
// (server/node-internals.ts, client/node-internals.ts). Without one of them a request would hang or lose bytes.

type Role = 'server' | 'client';
/** What the members belong to, a sample of it, and their names. */
type Members = readonly [owner: string, sample: object, names: readonly string[]];

function expectedMembers(role: Role): Members[] {
  const incoming = new http.IncomingMessage(undefined as never);
  const ofBoth: Members = ['IncomingMessage', incoming, ['_addHeaderLines', '_dump', '_consuming', '_dumped']];
  if (role === 'client') {
    return [
      ofBoth,
      ['ClientRequest', http.ClientRequest.prototype, ['onSocket']],
      ['Agent', https.Agent.prototype, ['addRequest', 'createSocket']],
    ];
  }
  const state = ['_header', '_headerSent', '_hasBody', '_trailer', '_removedConnection', '_closed'];
  const steps = ['_storeHeader', '_send', '_writeRaw', '_finish', 'assignSocket', 'detachSocket'];
  return [
    ofBoth,
    ['IncomingMessage._readableState', Reflect.get(incoming, '_readableState') ?? {}, ['resumeScheduled']],
    ['OutgoingMessage', new http.OutgoingMessage(), [...state, 'chunkedEncoding']],
    ['ServerResponse', http.ServerResponse.prototype, steps],
    ['net.Server', new NetServer(), ['_connections', '_emitCloseIfDrained']],
  ];
}

/** The members can all be there while Node no longer uses them. */
function contentPassesThroughSend(): boolean {
  let passed = false;
  const _send = (data: unknown): boolean => {
    passed ||= String(data) === 'probe';
    return true;
  };
  Object.assign(new http.OutgoingMessage(), { _header: 'head', _send }).write('probe');
  return passed;
}

export function unsupportedHost(role: Role, missing: readonly string[]): Error {
  return codedError(
    'ERR_QUIC_UNSUPPORTED_NODE',
    `Quillon's ${role} cannot run on this Node (${process.version}). It needs private members of node:http that are ` +
      `missing or have changed here: ${missing.join(', ')}. Update Quillon, or use Node 20, 22, 24 or 26`,
  );
}

const checked = new Set<Role>();

/** Throws ERR_QUIC_UNSUPPORTED_NODE if this Node is not built as those that Quillon knows. Runs once for each role. */
export function checkHost(role: Role): void {
  if (checked.has(role)) return;
  const missing = expectedMembers(role).flatMap(([owner, sample, names]) =>
    names.filter((name) => Reflect.get(sample, name) === undefined).map((name) => `${owner}.${name}`),
  );
  if (missing.length === 0 && role === 'server' && !contentPassesThroughSend()) missing.push('ServerResponse._send');
  if (missing.length > 0) throw unsupportedHost(role, missing);
  checked.add(role);
}
