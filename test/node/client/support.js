import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import https from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { acceptH3, H3ErrorCode } from '../../../dist/h3/index.js';
import quillon from '../../../dist/node/index.js';
import { ServerTls } from '../../../dist/node/tls/index.js';
import { Listener } from '../../../dist/node/udp/index.js';
import { makeCertificate } from '../../support/certificate.js';

export const identity = makeCertificate();
export const stranger = makeCertificate();
export const HOST = '127.0.0.1';
/** Holds a sender back after few bytes, which keeps a test cheap. */
export const SMALL_WINDOW = { quic: { initialStreamWindow: 50_000, maxStreamWindow: 50_000 } };

/** The options that reach a server on this port, by the cheapest key exchange. */
export const at = (port) => ({ host: HOST, port, servername: 'localhost', ca: identity.cert, ecdhCurve: 'X25519' });

/** Resolves to the value of `condition` once it holds. */
export async function until(condition) {
  for (const deadline = Date.now() + 10_000; !condition(); await sleep(2)) {
    if (Date.now() > deadline) throw new Error(`Never true: ${condition}`);
  }
  return condition();
}

export function newAgent(t, options, module = quillon) {
  const agent = new module.Agent(options);
  t.teardown(() => agent.destroy());
  return agent;
}

/** A server of `node:https` or of ours, until the test ends. */
export async function listen(t, module, handler, { port = 0, ...options } = {}) {
  const server = module.createServer({ ...identity, ...options }, handler);
  await once(server.listen(port, HOST), 'listening');
  t.teardown(() => {
    server.close();
    server.closeAllConnections();
  });
  return Object.assign(server, { port: server.address().port });
}

/** An HTTP/3 server without Node's API on top, for answers that a well-behaved one would not give. */
export async function listenRaw(t, onRequest, port = 0, options = {}) {
  const connections = [];
  const onConnection = (quic) => connections.push(acceptH3(quic, { onRequest }));
  const listener = new Listener(options, new ServerTls(identity, ['h3']), { onConnection });
  await listener.listen({ port, host: HOST });
  t.teardown(() => listener.close(H3ErrorCode.H3_NO_ERROR));
  return { port: listener.address().port, connections };
}

/** A UDP port that takes datagrams and says nothing. */
export async function listenSilently(t, port = 0) {
  const socket = Object.assign(createSocket('udp4'), { senders: new Set() });
  socket.on('message', (_bytes, { port }) => socket.senders.add(port));
  await once(socket.bind(port, HOST), 'listening');
  t.teardown(() => socket.close());
  return Object.assign(socket, { port: socket.address().port });
}

/** A `node:https` server, and what `listenOnUdp` starts on the same number. Another process may hold that. */
export async function listenBeside(t, handler, listenOnUdp, options) {
  for (let attempt = 0; ; attempt++) {
    const tcp = await listen(t, https, handler, options);
    try {
      return { tcp, udp: await listenOnUdp(tcp.port), port: tcp.port };
    } catch (error) {
      if (error.code !== 'EADDRINUSE' || attempt === 5) throw error;
    }
  }
}

/** Resolves once the request has closed, to the response's text and facts about its socket. */
export function fetchText(options, body) {
  return new Promise((resolve, reject) => {
    const req = quillon.request(options, (res) => {
      const { socket } = res;
      const result = {
        text: '',
        version: res.httpVersion,
        reused: req.reusedSocket,
        resumed: socket.isSessionReused(),
        socket,
      };
      res.setEncoding('utf8').on('error', reject);
      res.on('data', (text) => {
        result.text += text;
      });
      Promise.all([once(res, 'end'), once(req, 'close')]).then(() => resolve(result), reject);
    });
    req.on('error', reject).end(body);
  });
}
