import { MAX_KNOWN_SERVERS } from './limits.js';

/** What a client remembers of a server between connections. */
export interface KnownServer {
  /** The address that answered last. */
  address?: string;
  /** From NEW_TOKEN. Used once, so that an observer cannot link connections (RFC 9000 §8.1.3). */
  token?: Uint8Array | undefined;
}

const servers = new Map<string, KnownServer>();

export function knownServer(host: string, port: number): KnownServer {
  const key = `${port} ${host}`;
  const server = servers.get(key) ?? {};
  servers.delete(key);
  servers.set(key, server);
  for (const leastRecent of servers.keys()) {
    if (servers.size <= MAX_KNOWN_SERVERS) break;
    servers.delete(leastRecent);
  }
  return server;
}
