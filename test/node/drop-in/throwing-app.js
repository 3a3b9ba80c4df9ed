// Throws from one listener after another, on node:https and on Quillon, and prints what became of each exception.
// It is a process of its own because a test runner takes any uncaught exception for a failure.
import { once } from 'node:events';
import https from 'node:https';
import { setImmediate as nextTurn } from 'node:timers/promises';
import quillon from '../../../dist/node/index.js';
import { at, HOST, identity, until } from '../client/support.js';
import { connect } from '../server/clients.js';

const LARGE = Buffer.alloc(300_000);
const ignore = () => {};
const thrower = (name) => () => {
  throw new Error(name);
};
const boom = thrower('mine');
const after = (action) => (value) => {
  action(value);
  boom();
};

/** `act` gets the request. Each site throws once, unless it has a `count`. */
const CLIENT_SITES = {
  socket: { act: (req) => req.on('socket', boom) },
  secureConnect: { connects: true, act: (req) => req.on('socket', (socket) => socket.on('secureConnect', boom)) },
  finish: { act: (req) => req.on('finish', boom) },
  information: { path: '/hints', act: (req) => req.on('information', boom) },
  response: { act: (req) => req.on('response', boom) },
  'response, which reads': {
    act: (req) =>
      req.on(
        'response',
        after((res) => res.resume()),
      ),
  },
  'response, which destroys it': {
    act: (req) =>
      req.on(
        'response',
        after((res) => res.destroy()),
      ),
  },
  'response, which destroys the request': {
    act: (req) =>
      req.on(
        'response',
        after(() => req.destroy()),
      ),
  },
  data: { path: '/open', act: (req) => req.on('response', (res) => res.once('data', boom)) },
  'later data': {
    path: '/large',
    act: (req) => req.on('response', (res) => res.once('data', () => res.once('data', boom))),
  },
  'later data, which destroys the response': {
    path: '/large',
    act: (req) =>
      req.on('response', (res) =>
        res.once('data', () =>
          res.once(
            'data',
            after(() => res.destroy()),
          ),
        ),
      ),
  },
  end: { act: (req) => req.on('response', (res) => res.resume().on('end', boom)) },
  error: { path: '/reset', act: (req) => req.removeAllListeners('error').on('error', boom) },
  close: { act: (req) => req.on('response', (res) => res.resume()).on('close', boom) },
  timeout: { path: '/never', act: (req) => req.setTimeout(1, boom) },
};

const SERVER_SITES = {
  request: { serve: boom },
  'request, after the end': { serve: after((req) => req.res.end()) },
  'request, after destroy': { serve: after((req) => req.destroy()) },
  data: { serve: (req) => req.once('data', boom) },
  end: { serve: (req) => req.resume().on('end', boom) },
  'a write callback': { serve: (_req, res) => res.write('a', boom) },
  'a write callback, then the one of end': {
    serve(_req, res) {
      res.write('a', boom);
      res.end('b', thrower('second'));
    },
    count: 2,
  },
  drain: { serve: (_req, res) => res.once('drain', boom).write(LARGE) },
  finish: { serve: (_req, res) => res.on('finish', boom).end() },
  close: { serve: (_req, res) => res.on('close', boom).end() },
  'close, after destroy': { serve: (_req, res) => res.on('close', boom).destroy() },
  timeout: { serve: (_req, res) => res.once('timeout', boom).on('timeout', ignore).setTimeout(1) },
};

const ROUTES = {
  '/': (res) => res.end('ok'),
  '/hints': (res) => res.writeEarlyHints({ link: '</a>; rel=preload' }, () => res.end('ok')),
  '/open': (res) => res.write('part'),
  '/large': (res) => res.end(LARGE),
  '/reset': (res) => res.destroy(),
  '/never': ignore,
};

let seen;
let serveSite;
process.on('uncaughtException', (error) => seen.push(error.code ?? error.message));
process.on('unhandledRejection', (error) => seen.push(`rejection ${error.message}`));

async function listen(module, options) {
  const server = module.createServer({ ...identity, ...options }, (req, res) => {
    if (req.method === 'POST') serveSite(Object.assign(req, { res }), res);
    else ROUTES[req.url](res);
  });
  await once(server.listen(0, HOST), 'listening');
  return server.address().port;
}

/** Waits for the exceptions, and then for a whole exchange, by which time an echo of them would have come. */
async function observe(count, start, roundTrip) {
  seen = [];
  const stop = start();
  await until(() => seen.length >= count).catch(() => seen.push('lost'));
  await roundTrip();
  const result = [...seen];
  stop();
  await nextTurn();
  return result;
}

async function playClient(module, port, transport) {
  const results = {};
  let agent;
  for (const [name, { path, act, connects }] of Object.entries(CLIENT_SITES)) {
    // An agent that has learnt to use TCP hands its requests to Node's.
    const fallsBack = module === quillon && !transport;
    if (!agent || connects || fallsBack) agent = new module.Agent({ keepAlive: true, ...transport });
    const start = () => {
      const req = module.get({ ...at(port), path, agent }).on('error', (error) => seen.push(`event ${error.code}`));
      act(req);
      return () => req.removeAllListeners('error').on('error', ignore).destroy();
    };
    const roundTrip = () =>
      once(
        module.get({ ...at(port), agent }, (res) => res.resume()),
        'close',
      );
    results[name] = await observe(1, start, roundTrip);
  }
  return results;
}

async function playServer(protocol, port) {
  const results = {};
  const client = await connect({ teardown: ignore }, protocol, port, { ca: identity.cert });
  for (const [name, { serve, count = 1 }] of Object.entries(SERVER_SITES)) {
    serveSite = serve;
    const start = () => {
      const call = client.open({ method: 'POST' });
      call.write('body');
      call.end();
      return () => call.aborted === undefined && call.abort();
    };
    // Node itself drops the callbacks behind one that throws.
    if (protocol !== 'h1' || count === 1) results[name] = await observe(count, start, () => client.fetch());
  }
  return results;
}

const [tcp, ours] = [await listen(https), await listen(quillon, { http2: true })];
const results = {
  client: {
    node: await playClient(https, tcp),
    h3: await playClient(quillon, ours, { tcp: false }),
    h1: await playClient(quillon, tcp),
  },
  server: { node: await playServer('h1', tcp), h2: await playServer('h2', ours), h3: await playServer('h3', ours) },
};
process.stdout.write(JSON.stringify(results), () => process.exit());
