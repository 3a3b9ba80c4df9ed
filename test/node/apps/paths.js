// A path with delay to a server on loopback, for each transport. Both resolve to `{ port, close }`.
import { once } from 'node:events';
import net from 'node:net';
import { Duplex } from 'node:stream';
import { Relay } from '../../../dist/relay/index.js';

export const HOST = '127.0.0.1';

export function delayedUdp(port, delay) {
  return Relay.start({ target: { address: HOST, port }, hosts: [HOST], impairment: { delay } });
}

/** Passes bytes on `delay` later, and holds its writer back while its reader does. */
function delayLine(delay) {
  let resume;
  const line = new Duplex({
    highWaterMark: 256 * 1024,
    read: () => resume?.(),
    write(chunk, _encoding, done) {
      setTimeout(() => line.push(chunk), delay);
      if (line.readableLength < line.readableHighWaterMark) return done();
      resume = () => {
        resume = undefined;
        done();
      };
    },
    final: () => setTimeout(() => line.push(null), delay),
  });
  return line;
}

export async function delayedTcp(port, delay) {
  const sockets = [];
  const proxy = net.createServer({ allowHalfOpen: true }, (inner) => {
    const outer = net.connect({ host: HOST, port, allowHalfOpen: true });
    for (const [from, to] of [
      [inner, outer],
      [outer, inner],
    ]) {
      sockets.push(from);
      from.on('error', () => setTimeout(() => to.destroy(), delay));
      from.pipe(delayLine(delay)).pipe(to);
    }
  });
  await once(proxy.listen(0, HOST), 'listening');
  const close = () => {
    proxy.close();
    for (const socket of sockets) socket.destroy();
  };
  return { port: proxy.address().port, close };
}
