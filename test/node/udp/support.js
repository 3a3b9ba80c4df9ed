import { spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { connect, listen } from '../../../dist/node/quic/index.js';
import { makeCertificate } from '../../support/certificate.js';

export const identity = makeCertificate();
export const serverOptions = { ...identity, alpn: 'test', host: '127.0.0.1' };
export const clientOptions = {
  ca: identity.cert,
  alpn: 'test',
  host: '127.0.0.1',
  servername: 'localhost',
  // The cheapest group, since these tests are about other things.
  ecdhCurve: 'X25519',
};

export function echo(connection) {
  connection.on('stream', (stream) => stream.pipe(stream));
}

/** Closed when the test ends. */
export async function startServer(t, options, onConnection = echo) {
  const server = await listen({ ...serverOptions, ...options }, onConnection);
  t.teardown(() => {
    server.closeAllConnections();
    return server.close();
  });
  return server;
}

export async function startClient(t, port, options) {
  const connection = await connect({ ...clientOptions, port, ...options });
  t.teardown(() => connection.destroy());
  return connection;
}

/** Both ends of one connection, with no listeners on either. */
export async function startPair(t, { server: forServer, client: forClient } = {}) {
  const server = await startServer(t, forServer, () => {});
  const [[accepted], client] = await Promise.all([
    once(server, 'connection'),
    startClient(t, server.address().port, forClient),
  ]);
  return { server, accepted, client };
}

export async function readAll(stream) {
  const chunks = [];
  stream.on('data', (chunk) => chunks.push(chunk));
  await once(stream, 'end');
  return Buffer.concat(chunks);
}

export async function ask(connection, text = 'ping') {
  const stream = await connection.openStream();
  return String(await readAll(stream.end(text)));
}

export async function until(condition) {
  const giveUpAt = Date.now() + 20_000;
  while (!(await condition())) {
    if (Date.now() > giveUpAt) throw new Error(`Timed out waiting for ${condition}`);
    await delay(5);
  }
}

/** Refused until the handshake is confirmed and the server has given a spare connection id. */
export function migrate(connection, options) {
  return until(() => {
    try {
      connection.migrate(options);
      return true;
    } catch (error) {
      if (error.code === 'ERR_QUIC_CANNOT_MIGRATE') return false;
      throw error;
    }
  });
}

/** A UDP socket that answers nothing. */
export async function plainSocket(t, address = '127.0.0.1', port = 0) {
  const socket = createSocket(address.includes(':') ? 'udp6' : 'udp4');
  await once(socket.bind(port, address), 'listening');
  t.teardown(() => socket.close());
  return socket;
}

export async function freePort() {
  const socket = createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  const { port } = socket.address();
  await new Promise((resolve) => socket.close(resolve));
  return port;
}

export const needsIPv6 = await new Promise((resolve) => {
  const socket = createSocket('udp6');
  const finish = (options) => socket.close(() => resolve(options));
  socket.on('error', () => finish({ skip: 'this host has no IPv6 loopback' }));
  socket.bind(0, '::1', () => finish({}));
});

/** Runs `body` as a module in which `quic` is `quillon/quic` and `support` is this file. */
export async function runProgram(body, env) {
  const quic = new URL('../../../dist/node/quic/index.js', import.meta.url);
  const source = `import * as quic from '${quic}'; import * as support from '${import.meta.url}'; ${body}`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', source], {
    // On Node 26, importing tap adds --no-warnings here, and tests look for warnings.
    env: { ...process.env, NODE_OPTIONS: '', ...env },
    timeout: 25_000,
  });
  const [stdout, stderr, [code]] = await Promise.all([
    readAll(child.stdout),
    readAll(child.stderr),
    once(child, 'exit'),
  ]);
  return { code, stdout: String(stdout), stderr: String(stderr) };
}
