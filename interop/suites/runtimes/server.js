// A server as users write it, for any runtime.
import { readFileSync } from 'node:fs';
import process from 'node:process';
import { createServer } from '../../../dist/node/index.js';

const { keyFile, certFile } = JSON.parse(process.argv[2]);
const options = { key: readFileSync(keyFile), cert: readFileSync(certFile), webTransport: { fallback: true } };

const server = createServer(options, (req, res) => {
  if (req.method === 'POST') req.pipe(res);
  else res.setHeader('content-type', 'text/plain').end(`HTTP/${req.httpVersion}`);
});

server.on('webtransport', async (request) => {
  const session = request.accept();
  session.ondatagram = (bytes) => session.sendDatagram(bytes);
  try {
    for await (const { readable, writable } of session.incomingBidirectionalStreams) await readable.pipeTo(writable);
    console.log('session closed', JSON.stringify(await session.closed));
  } catch (error) {
    console.log('session failed', error.message);
  }
});

server.listen(0, () => console.log(`listening ${server.address().port}`));
process.once('SIGTERM', () => server.close(() => console.log('closed')));
