import https from 'node:https';
import t from 'tap';
import { connect, serve, until } from './clients.js';
import { digest, scenarios } from './scenarios.js';
import { socketScenarios } from './socket-scenarios.js';

/** Fields that belong to the transport, or to the moment. */
const TRANSPORT_FIELDS = ['connection', 'keep-alive', 'transfer-encoding'];
const IGNORED_FIELDS = [...TRANSPORT_FIELDS, 'alt-svc', 'date'];

const reference = await serve(t, {}, undefined, https.createServer);
const server = await serve(t, { http2: true });
const clients = {
  h1: await connect(t, 'h1', reference.port),
  h2: await connect(t, 'h2', server.port),
  h3: await connect(t, 'h3', server.port),
};
// One scenario makes the mistake that this warns of.
process.removeAllListeners('warning');

async function run(target, client, scenario) {
  const events = [];
  const seen = [];
  const see = (...values) => seen.push(structuredClone(values));
  // Lets a scenario's client tell its handler to go on.
  see.onRelease = (step) => Object.defineProperty(seen, 'release', { value: step });
  const listener = (req, res) => {
    for (const [name, emitter] of Object.entries({ req, res })) {
      for (const event of ['aborted', 'end', 'finish', 'close'])
        emitter.on(event, () => events.push(`${name} ${event}`));
      emitter.on('error', (error) => events.push(`${name} error ${error.code}`));
    }
    // Plain data only: tap takes minutes to print the difference between two sockets.
    scenario.handler(req, res, see);
  };
  target.on(scenario.event ?? 'request', listener);
  const call = await (scenario.client?.(client, seen) ?? client.fetch(scenario.request));
  await until(() => !scenario.handler || (events.includes('req close') && events.includes('res close')));
  await until(() => seen.length >= (scenario.expect.seen?.length ?? 0));
  target.off(scenario.event ?? 'request', listener);
  const { status, interim, trailers, aborted, fields = [], body = Buffer.alloc(0) } = call;
  return {
    outcome: {
      seen,
      events: scenario.interleaved ? events.sort((a, b) => a.slice(0, 3).localeCompare(b.slice(0, 3))) : events,
      status,
      interim,
      fields: fields.filter(([name]) => !scenario.ignoresFields && !IGNORED_FIELDS.includes(name)).sort(),
      hasDate: fields.some(([name]) => name === 'date'),
      body: body.length > 1000 ? digest(body) : body.toString(),
      trailers,
      aborted,
    },
    transportFields: fields.filter(([name]) => TRANSPORT_FIELDS.includes(name)),
  };
}

for (const [name, scenario] of Object.entries({ ...scenarios, ...socketScenarios })) {
  await t.test(name, async (t) => {
    const { outcome: expected } = await run(reference, clients.h1, scenario);
    t.hasStrict(expected, scenario.expect, 'node:https does what the scenario is about');
    for (const protocol of ['h2', 'h3']) {
      const { outcome, transportFields } = await run(server, clients[protocol], scenario);
      t.strictSame({ ...outcome, transportFields }, { ...expected, transportFields: [] }, `${protocol} does the same`);
    }
  });
}
