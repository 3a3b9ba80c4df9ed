// Session flow control against webtransport-go, where resets and loss could make the two ends count differently.
import t from 'tap';
import { WebTransport, WebTransportError } from '../../dist/node/index.js';
import { Relay } from '../../dist/relay/index.js';
import { needs, startWebTransportGo } from '../launch/index.js';

const STREAMS = 48;
const ignore = () => {};
const failure = new WebTransportError('', { streamErrorCode: 3 });

/** The ways for a stream to end. Each gets the writer, its write in progress, and the readable. */
const ENDINGS = [
  (writer, writing) => writing.then(() => writer.close()),
  (writer, writing) => writing.then(() => writer.abort(failure)),
  (writer) => writer.abort(failure),
  (writer, writing, reader) => Promise.all([reader.cancel(failure), writing.then(() => writer.abort(failure))]),
];

/** Resolves to the number of bytes that came back, or to the error. */
async function echo(session, size, end) {
  const { readable, writable } = await session.createBidirectionalStream({ waitUntilAvailable: true });
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  const ending = end(writer, writer.write(new Uint8Array(size)).catch(ignore), reader).catch(ignore);
  let received = 0;
  try {
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) received += chunk.value.length;
    return received;
  } catch (error) {
    return error;
  } finally {
    await ending;
  }
}

for (const draft of [14, 16]) {
  t.test(`draft ${draft}: no credit is lost, however streams end`, needs('go-peer'), async (t) => {
    const server = await startWebTransportGo({ settings: { sessionWindow: 20_000, maxStreamsPerSession: 4 } });
    t.teardown(() => server.stop());
    const target = { address: '127.0.0.1', port: server.port };
    const relay = await Relay.start({ target, hosts: [target.address], impairment: { delay: 2, loss: 0.03 } });
    t.teardown(() => relay.close());
    const options = { ca: server.identity.ca, drafts: [draft] };
    const session = new WebTransport(`https://127.0.0.1:${relay.port}/echo`, options);
    t.teardown(() => session.close());
    await session.ready;

    const sizes = Array.from({ length: STREAMS }, (_, index) => 1 + ((index * 7919) % 30_000));
    const results = await Promise.all(sizes.map((size, index) => echo(session, size, ENDINGS[index % ENDINGS.length])));
    const whole = (_, index) => index % ENDINGS.length === 0;
    t.strictSame(results.filter(whole), sizes.filter(whole));
    t.equal(await echo(session, 100_000, ENDINGS[0]), 100_000, 'and the session still has its window');
  });
}
