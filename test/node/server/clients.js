// One small client for HTTP/1.1, HTTP/2 and HTTP/3, so that a test can make the same request over each.
import { once } from 'node:events';
import http2 from 'node:http2';
import https from 'node:https';
import tls from 'node:tls';
import { connectH3 } from '../../../dist/h3/index.js';
import { createServer } from '../../../dist/node/index.js';
import { ClientTls } from '../../../dist/node/tls/index.js';
import { dial } from '../../../dist/node/udp/index.js';
import { makeCertificate } from '../../support/certificate.js';

export const identity = makeCertificate();
const HOST = '127.0.0.1';

export function deferred() {
  const result = {};
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
}

export async function until(condition) {
  const deadline = Date.now() + 20_000;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`Never came true: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
}

/** Starts a server on loopback that the end of the test closes. */
export async function serve(t, options, handler, create = createServer) {
  const server = create({ ...identity, ...options }, handler);
  await once(server.listen(0, HOST), 'listening');
  t.teardown(() => {
    server.close();
    server.closeAllConnections();
  });
  return Object.assign(server, { port: server.address().port });
}

/** What came back for one request. `head` and `done` never reject: a failure is `aborted`. */
class Call {
  interim = [];
  fields = [];
  trailers = [];
  chunks = [];
  #head = deferred();
  #done = deferred();
  head = this.#head.promise;
  done = this.#done.promise;

  get body() {
    return Buffer.concat(this.chunks);
  }

  get text() {
    return this.body.toString();
  }

  field(name) {
    return this.fields.find((field) => field[0] === name)?.[1];
  }

  onInterim(status, raw) {
    this.interim.push([status, ...pairs(raw)]);
  }

  onResponse(status, raw) {
    this.status = status;
    this.fields = pairs(raw);
    this.#head.resolve(this);
  }

  settle(aborted, trailers = []) {
    if (this.aborted !== undefined) return;
    this.aborted = aborted;
    this.trailers = pairs(trailers);
    this.#head.resolve(this);
    this.#done.resolve(this);
  }
}

function pairs(raw) {
  const all = raw.flatMap((name, i) => (i % 2 === 0 ? [[name.toLowerCase(), raw[i + 1]]] : []));
  return all.filter(([name]) => !name.startsWith(':'));
}

function toObject(fields) {
  const headers = {};
  for (const [name, value] of pairs(fields)) headers[name] = name in headers ? [headers[name], value].flat() : value;
  return headers;
}

/** `fetch` sends a whole request and resolves when the response is over. `open` leaves the request open. */
class Client {
  fetch({ body, trailers, ...request } = {}) {
    const call = this.open({ ...request, empty: body === undefined });
    if (body !== undefined) call.write(Buffer.from(body));
    call.end(trailers);
    return call.done;
  }

  open({ method = 'GET', path = '/', fields = [], ...rest } = {}) {
    const call = new Call();
    const { exchange, ...controls } = this.send(call, { method, path, fields, ...rest });
    // Hidden, or a failed assertion would print the whole connection.
    return Object.defineProperty(Object.assign(call, controls), 'exchange', { value: exchange });
  }
}

class Http1Client extends Client {
  constructor(port, options) {
    super();
    this.agent = new https.Agent({ host: HOST, ...options, port, keepAlive: true, maxCachedSessions: 0 });
  }

  send(call, { method, path, fields, empty }) {
    const hasLength = fields.includes('content-length');
    const framing = empty || hasLength ? [] : ['transfer-encoding', 'chunked'];
    const headers = ['host', 'localhost', ...fields, ...framing];
    const req = https.request({ agent: this.agent, method, path, headers, maxHeaderSize: 1 << 20 });
    let response;
    req.on('information', ({ statusCode, rawHeaders }) => call.onInterim(statusCode, rawHeaders));
    req.on('error', () => response?.complete || call.settle(true));
    req.on('response', (res) => {
      response = res;
      call.onResponse(res.statusCode, res.rawHeaders);
      res.on('data', (chunk) => call.chunks.push(chunk));
      res.on('close', () => call.settle(!res.complete, res.rawTrailers));
    });
    // `flushHeaders` would send the head as UTF-8.
    req.write('', 'latin1');
    return {
      write: (bytes) => req.write(bytes),
      end: (trailers = []) => {
        req.addTrailers(pairs(trailers));
        req.end();
      },
      abort: () => req.destroy(),
    };
  }

  close() {
    this.agent.destroy();
  }
}

class Http2Client extends Client {
  constructor(socket) {
    super();
    this.session = http2.connect('https://localhost', { createConnection: () => socket });
    this.session.on('error', () => {});
    this.closed = new Promise((resolve) => socket.on('close', resolve));
  }

  send(call, { method, path, fields, empty }) {
    const headers = { ':method': method, ':path': path, ':authority': 'localhost', ...toObject(fields) };
    const stream = this.session.request(headers, { endStream: Boolean(empty), waitForTrailers: !empty });
    let received;
    stream.on('headers', (head, _flags, raw) => call.onInterim(head[':status'], raw));
    stream.on('response', (head, _flags, raw) => call.onResponse(head[':status'], raw));
    stream.on('trailers', (_head, _flags, raw) => {
      received = raw;
    });
    stream.on('data', (chunk) => call.chunks.push(chunk));
    stream.on('error', () => call.settle(true));
    stream.on('end', () => call.settle(Boolean(stream.rstCode) || call.status === undefined, received));
    stream.on('close', () => call.settle(true));
    return {
      write: (bytes) => stream.write(bytes),
      end: (trailers = []) => stream.once('wantTrailers', () => stream.sendTrailers(toObject(trailers))).end(),
      abort: () => stream.destroy(new Error('given up')),
    };
  }

  close() {
    this.session.destroy();
  }
}

class Http3Client extends Client {
  #closed = deferred();
  #session = deferred();
  closed = this.#closed.promise;
  session = this.#session.promise;

  constructor(quic) {
    super();
    this.quic = quic;
    this.h3 = connectH3(quic, { onClose: this.#closed.resolve, onSession: this.#session.resolve });
  }

  send(call, { method, path, fields, protocol }) {
    const read = () => {
      for (let chunk = exchange.read(); chunk !== null; chunk = exchange.read()) call.chunks.push(Buffer.from(chunk));
      if (exchange.readEnded) call.settle(false, exchange.trailers);
    };
    const target =
      method === 'CONNECT' && !protocol ? { authority: 'localhost:443' } : { scheme: 'https', path, protocol };
    const exchange = this.h3.request(
      { method, authority: 'localhost', fields, ...target },
      {
        onInterim: (status, raw) => call.onInterim(status, raw),
        onResponse: (status, raw) => call.onResponse(status, raw),
        onReadable: read,
        onStopSending: (code) => Object.assign(call, { stopCode: code }),
        onClose: (failure) => failure && Object.assign(call, { failure }).settle(true),
      },
    );
    if (exchange === null) call.settle(true);
    return {
      exchange,
      write: (bytes) => exchange.write(Buffer.from(bytes)),
      end: (trailers) => exchange?.end(trailers),
      abort: () => exchange.abort(),
    };
  }

  close() {
    this.h3.close();
  }
}

const CONNECTORS = {
  h1: (port, options) => new Http1Client(port, options),
  async h2(port, options) {
    const socket = tls.connect({ ...options, host: HOST, port, ALPNProtocols: ['h2'] });
    await once(socket, 'secureConnect');
    return new Http2Client(socket);
  },
  h3(port, { quic, host = HOST, alpn = ['h3'], ...options }) {
    const clientTls = new ClientTls(options);
    const target = { host, port, quic, crypto: clientTls.crypto, tls: clientTls.factory({ host, alpn }) };
    return new Promise((resolve, onError) => {
      dial({ ...target, early: options.earlyData, onConnect: (opened) => resolve(new Http3Client(opened)), onError });
    });
  },
};

/** Connects a client that the end of the test closes. */
export async function connect(t, protocol, port, options = {}) {
  const defaults = { ca: identity.cert, servername: 'localhost', ecdhCurve: 'X25519' };
  const client = await CONNECTORS[protocol](port, { ...defaults, ...options });
  t.teardown(() => client.close());
  return client;
}
