import type { IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { throwLater } from '../errors.js';
import { unsupportedHost } from '../host-check.js';
import type { NodeClientRequest } from './node-internals.js';

// What a listener throws must not pass through Node's parser. That would report it a second time, as a parse error of
// the next bytes, and some versions lose it if the socket was destroyed first.

function push(this: IncomingMessage, chunk: Buffer | null): boolean {
  try {
    return Readable.prototype.push.call(this, chunk);
  } catch (error) {
    throwLater(error);
    return true;
  }
}

/** What Node's own callback tells its parser: 1 for a head that no content follows. */
function skipsContent(req: NodeClientRequest, { statusCode = 0 }: IncomingMessage): number {
  return req.method === 'HEAD' || statusCode < 200 || statusCode === 304 ? 1 : 0;
}

/** Shows `prepare` each head before the application sees it. Call it before the first byte of a response. */
export function guardResponses(req: NodeClientRequest, prepare?: (res: IncomingMessage) => void): void {
  const { parser } = req;
  if (parser === null) return;
  // A parser exists only during a request, so the check at the start cannot look at it.
  if (typeof parser?.onIncoming !== 'function') {
    req.destroy(unsupportedHost('client', ['ClientRequest.parser.onIncoming']));
    return;
  }
  const { onIncoming } = parser;
  parser.onIncoming = (res: IncomingMessage, keepAlive: boolean): number => {
    prepare?.(res);
    res.push = push;
    try {
      return onIncoming.call(parser, res, keepAlive);
    } catch (error) {
      throwLater(error);
      // The listener did not get as far as reading, so nobody will.
      if (res.readableFlowing === null) res.resume();
      return skipsContent(req, res);
    }
  };
}
