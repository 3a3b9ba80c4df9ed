// Socket.IO with polling, WebSocket and WebTransport on one port.
// In this folder: npm install && npm start. Then open the address, and accept the certificate.
import { readFileSync } from 'node:fs';
import { createServer, generateCertificate } from 'quillon';
import { Server } from 'socket.io';

const { key, cert, hash } = await generateCertificate();
const page = readFileSync(new URL('index.html', import.meta.url));

const server = createServer({ key, cert }, (req, res) => {
  if (req.url === '/hash') res.end(hash);
  else res.writeHead(200, { 'content-type': 'text/html; charset=utf-8' }).end(page);
});

const io = new Server(server, { transports: ['polling', 'websocket', 'webtransport'], maxHttpBufferSize: 2e6 });

// Return the promise: it rejects if the client leaves early, and the server knows to ignore that.
server.on('webtransport', (request) => {
  if (!request.url.startsWith('/socket.io/')) return request.reject(404);
  return io.engine.onWebTransportSession(request.accept());
});

io.on('connection', (socket) => {
  socket.on('echo', (message) => {
    // A client can send any JSON, and `emit` throws on a value that is nested deeply enough.
    if (Buffer.isBuffer(message)) socket.emit('echo', message, socket.conn.transport.name);
    else socket.disconnect(true);
  });
  socket.on('disconnect', (reason) => console.log(`A client left: ${reason}`));
});

server.listen(Number(process.env.PORT ?? 4433), 'localhost', () => {
  const { port } = /** @type {import('node:net').AddressInfo} */ (server.address());
  console.log(`https://localhost:${port}/`);
});
