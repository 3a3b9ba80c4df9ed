// What Quillon adds is typed, and what is wrong is refused.
import type https from 'node:https';
import { Agent, createSecureContext, createServer, fetch, generateCertificate } from 'quillon';

const { key, cert } = await generateCertificate({ hosts: ['localhost'] });
const server = createServer({
  key,
  cert,
  http2: true,
  altSvc: { port: 443 },
  secret: [new Uint8Array(32), 'text'],
  quic: { congestionControl: 'bbr' },
  webTransport: { maxSessions: 4 },
  SNICallback: (_name, callback) => callback(null, createSecureContext({ key, cert })),
});
export const plain: https.Server = server;
export const connections: number = server.listen(0).stats().connections;

server.on('webtransport', (request) => {
  request.accept().sendDatagram(new Uint8Array(request.url.length));
  // @ts-expect-error The request is not `any`.
  request.nothing();
});
// @ts-expect-error No such controller.
createServer({ quic: { congestionControl: 'vegas' } });
// @ts-expect-error No such option.
createServer({ http3: true });

const agent: Agent = new Agent({ ca: cert, tcp: false });
export const response: Response = await fetch(new URL('https://localhost'), { agent, method: 'PUT', duplex: 'half' });
// @ts-expect-error An agent is no option bag.
await fetch('https://localhost', { agent: { ca: cert } });
