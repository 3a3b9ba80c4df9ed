import type { TlsFactory, TlsSession, TlsTransport } from './api.js';
import { ClientHandshake, resolveNames } from './client-handshake.js';
import type { ClientTlsConfig, ServerTlsConfig } from './config.js';
import { ServerHandshake } from './server-handshake.js';
import { Session } from './session.js';
import { resolveSettings } from './settings.js';

/** Throws if an option is not valid. */
export function serverTls(config: ServerTlsConfig): TlsFactory {
  const settings = resolveSettings(config);
  return (transport: TlsTransport): TlsSession => {
    const session = new Session(config.crypto, transport, false);
    session.handler = new ServerHandshake(settings, session, transport);
    return session;
  };
}

/** Throws if an option is not valid. */
export function clientTls(config: ClientTlsConfig): TlsFactory {
  const settings = { ...resolveSettings(config), ...resolveNames(config) };
  return (transport: TlsTransport): TlsSession => {
    const session = new Session(config.crypto, transport, true);
    session.handler = new ClientHandshake(settings, session, transport);
    return session;
  };
}
