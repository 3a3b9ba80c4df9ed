// `node --import quillon/register app.js`: the servers that a program makes with node:https also answer HTTP/3.
import { syncBuiltinESMExports } from 'node:module';
import tls, { type SecureContext, type SecureContextOptions } from 'node:tls';
import { https } from './builtins.js';
import { standInForServer } from './server/stand-in-class.js';
import { rememberOptions } from './tls/index.js';

/** Two copies of the package may be preloaded. The first one serves. */
const REGISTERED = Symbol.for('quillon.registered');

if (!(REGISTERED in https.Server)) {
  const Server = Object.defineProperty(standInForServer(https.Server), REGISTERED, { value: true });
  const createServer = (...args: unknown[]): unknown => Reflect.construct(Server, args);
  Object.assign(https, { Server, createServer });

  // The program's `SNICallback` and `addContext` get their contexts from here.
  const { createSecureContext } = tls;
  tls.createSecureContext = (options?: SecureContextOptions): SecureContext =>
    rememberOptions(createSecureContext(options), options);

  syncBuiltinESMExports();
}
