// A typical program for node:https. The test compiles it as it is, and again with the import swapped.
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https, { type AgentOptions, createServer, type RequestOptions, Server, type ServerOptions } from 'node:https';
import type { AddressInfo } from 'node:net';
import { TLSSocket } from 'node:tls';
import { WebSocketServer } from 'ws';

const options: https.ServerOptions = {
  key: readFileSync('key.pem'),
  cert: [readFileSync('cert.pem', 'utf8')],
  requestCert: true,
  maxHeaderSize: 8192,
  SNICallback: (name, callback) => callback(name ? null : new Error('no name')),
};

const server: https.Server = https.createServer(options, (req, res) => {
  const name = req.socket instanceof TLSSocket ? req.socket.getPeerCertificate().subject.CN : req.headers.host;
  res.writeHead(200, { 'content-type': 'text/plain' }).end(name);
});
server
  .on('request', (req, res) => req.pipe(res))
  .on('upgrade', (req, socket, head) => socket.end(`${req.url}${head.length}`))
  .on('tlsClientError', (error, socket) => console.log(error.message, socket.remoteAddress))
  .once('keylog', (line) => line.toString('ascii'))
  .listen({ port: 0, host: '::' }, () => (server.address() as AddressInfo).port)
  .setTimeout(1000)
  .unref();
server.keepAliveTimeout = server.headersTimeout;
server.addContext('example.net', { key: 'key', cert: 'cert' });
server.close((error) => error?.message).closeAllConnections();
new WebSocketServer({ server }).close();

class Request extends http.IncomingMessage {
  user = 'nobody';
}
const typed: ServerOptions<typeof Request> = { IncomingMessage: Request };
createServer(typed, (req, res) => res.end(req.user)).on('request', (req) => req.user.length);

class Derived extends Server {
  start(): this {
    return this.listen(0);
  }
}
export const servers: (http.Server | Server)[] = [new Derived(options).start(), new https.Server(), createServer()];

const agentOptions: AgentOptions & https.AgentOptions = { keepAlive: true, ca: 'ca', maxCachedSessions: 5 };
const agent: https.Agent = new https.Agent(agentOptions);
const target: RequestOptions & https.RequestOptions = { agent, method: 'POST', signal: AbortSignal.timeout(1000) };
const request: http.ClientRequest = https.request('https://localhost', target, (res) => res.statusCode);
request.on('error', (error) => error.message).end('body');
https.get(new URL('https://localhost'), (res) => res.on('data', (chunk: Buffer) => chunk.length));
https.get({ host: 'localhost', agent: https.globalAgent, rejectUnauthorized: false });
