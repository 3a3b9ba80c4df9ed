// The options and members of a request and an agent that the scenarios of differential.js cannot show.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import dns from 'node:dns';
import { once } from 'node:events';
import https from 'node:https';
import { json } from 'node:stream/consumers';
import { inherits } from 'node:util';
import t from 'tap';
import quillon from '../../../dist/node/index.js';
import { at, HOST, identity, listen, newAgent, stranger } from './support.js';

function tell({ headers, socket }, res) {
  const { host, 'content-length': length } = headers;
  res.end(JSON.stringify({ host, length, name: socket.servername, authorized: socket.authorized }));
}

const server = await listen(t, quillon, tell, { requestCert: true, rejectUnauthorized: false, ca: stranger.cert });
const { port } = server;

/** What `observe` gives on node:https must be what it gives over HTTP/3. */
function same(name, observe) {
  t.test(name, async (t) => {
    const run = (module, version) =>
      observe(async (options, agent = newAgent(t, {}, module)) => {
        const [res] = await once(module.request({ ...at(port), tcp: false, agent, ...options }).end(), 'response');
        t.equal(res.httpVersion, version);
        return json(res);
      }, module);
    t.strictSame(await run(quillon, '3.0'), await run(https, '1.1'));
  });
}

same('defaultPort', (ask) => ask({ port: undefined, defaultPort: port }));
same('setHost', (ask) => ask({ setHost: false, headers: { host: 'a.test' } }));
same('setDefaultHeaders', (ask) => ask({ method: 'POST', setDefaultHeaders: false, headers: { host: 'a.test' } }));
same('an empty servername', (ask) => ask({ servername: '', checkServerIdentity: () => undefined }));
same('key and cert', (ask) => ask(stranger));
same('the algorithms', (ask) =>
  ask({ minVersion: 'TLSv1.3', ciphers: 'TLS_AES_256_GCM_SHA384', sigalgs: 'ed25519:ecdsa_secp256r1_sha256' }),
);
same('options of TCP and TLS 1.2 do no harm', (ask) =>
  ask({ minDHSize: 2048, honorCipherOrder: true, sessionIdContext: 'a', keepAlive: true, ALPNProtocols: ['http/1.1'] }),
);

same('lookup, with its family and hints', async (ask) => {
  let asked;
  function lookup(host, { family, hints, all }, callback) {
    asked = [host, family, hints];
    if (all) callback(null, [{ address: HOST, family: 4 }]);
    else callback(null, HOST, 4);
  }
  return [await ask({ host: 'a.test', lookup, family: 4, hints: dns.V4MAPPED }), asked];
});

same("the agent's options win", async (ask, module) => {
  const agent = new module.Agent({ ca: identity.cert, defaultPort: port });
  return [await ask({ ca: stranger.cert }, agent), agent.protocol, agent.maxSockets, agent.maxCachedSessions];
});

same('an agent without new, and a subclass in the old style', async (ask, module) => {
  function Subclass(options) {
    module.Agent.call(this, options);
  }
  inherits(Subclass, module.Agent);
  const agents = [module.Agent({ maxSockets: 3 }), new Subclass({ maxSockets: 4 })];
  const answers = await Promise.all(agents.map((agent) => ask({}, agent)));
  return [answers, agents.map((agent) => agent.maxSockets), agents[0].constructor === module.Agent];
});

same("Node's diagnostics channels", async (ask) => {
  const heard = [];
  const names = ['request.created', 'request.start', 'response.finish'].map((name) => `http.client.${name}`);
  const listener = ({ request }, name) => request.path === '/heard' && heard.push(name);
  for (const name of names) subscribe(name, listener);
  await ask({ path: '/heard' });
  for (const name of names) unsubscribe(name, listener);
  return heard;
});
