// A protocol of your own on QUIC: the server answers each stream in capitals, and echoes datagrams.
// Run it with `node examples/quic-echo.js`.
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { generateCertificate } from 'quillon';
import { connect, listen } from 'quillon/quic';

const alpn = 'shout/1';
const { key, cert } = await generateCertificate();

/** @param {AsyncIterable<string>} source */
async function* capitals(source) {
  for await (const words of source) yield words.toUpperCase();
}

const server = await listen({ key, cert, alpn, host: 'localhost' }, (connection) => {
  connection.on('stream', (stream) => {
    // A client can also open a stream that only it can write to, where no answer could go.
    if (stream.unidirectional) return stream.stopSending();
    pipeline(stream.setEncoding('utf8'), capitals, stream).catch((error) => console.error(error.message));
  });
  connection.on('datagram', (bytes) => connection.sendDatagram(bytes));
});

const connection = await connect({ host: 'localhost', port: server.address().port, alpn, ca: cert });

// Streams are cheap, and none waits for another: give each request its own.
/** @param {string} words */
async function shout(words) {
  const stream = await connection.openStream();
  stream.end(words);
  return text(stream);
}
console.log(await Promise.all(['one', 'two', 'three'].map(shout)));

// A datagram may be lost, so this one is repeated until it is answered.
const pinging = setInterval(() => connection.sendDatagram(Buffer.from('ping')), 20);
const [answer] = await once(connection, 'datagram');
clearInterval(pinging);
console.log(`${answer} came back`);

await connection.close();
await server.close();
