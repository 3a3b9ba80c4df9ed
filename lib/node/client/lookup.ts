import dns from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import { checkFunction } from '../checks.js';
import { setImmediate } from '../timers.js';
import type { RouteOptions } from './options.js';

/** The arguments of a socket's `lookup` event, which comes once for each address. */
export type LookupEvent = [error: Error | null, address: string | undefined, family: number | undefined, host: string];

/** The request's `lookup`, which tells `listener` of its result before anything is sent there. */
export function observedLookup(options: RouteOptions, listener: (events: LookupEvent[]) => void): LookupFunction {
  const lookup = checkFunction('lookup', options.lookup) ?? dns.lookup;
  return (host, query, callback) => {
    lookup(host, { ...query, hints: options.hints }, (error, found) => {
      const addresses = Array.isArray(found) ? found.map(({ address }) => address) : [found];
      // A lookup may answer at once, before the request has shown anyone its socket.
      setImmediate(() => {
        listener(
          error ? [[error, undefined, undefined, host]] : addresses.map((each) => [null, each, isIP(each), host]),
        );
        callback(error, found);
      });
    });
  };
}
