// The WebTransport work, done with WebSocket messages over TLS.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { createRequire } from 'node:module';
import { WebSocketServer } from 'ws';
import { controlFromParent } from './control.js';

// ws does without its faster masking if this does not load.
createRequire(import.meta.url)('bufferutil');

const { port, keyFile, certFile } = JSON.parse(process.argv[2]);
const server = createServer({ key: readFileSync(keyFile), cert: readFileSync(certFile) });
const audience = new Set();

new WebSocketServer({ server }).on('connection', (socket, { url }) => {
  socket.on('error', () => socket.terminate());
  if (url === '/audience') {
    audience.add(socket);
    socket.on('close', () => audience.delete(socket));
  } else if (url === '/speaker') {
    socket.on('message', (bytes) => {
      for (const listener of audience) listener.send(bytes);
    });
  } else socket.on('message', (bytes) => socket.send(bytes));
});

server.listen(port, '127.0.0.1', controlFromParent);
