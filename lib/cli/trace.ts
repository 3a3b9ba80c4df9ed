import type { ClientRequest, IncomingMessage } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { ConnectionSocket, RequestSocket } from '../node/internal.js';
import { authority, printable } from './command.js';
import { formatBytes } from './progress.js';

/** RFC 9369 §3.1. */
const QUIC_VERSION_2 = 0x6b3343cf;

function say(line: string): void {
  console.error(printable(line));
}

function describeConnection(socket: TLSSocket): string {
  const parent = socket instanceof RequestSocket ? socket.parent : undefined;
  const quic = parent instanceof ConnectionSocket ? parent.connection?.quic : undefined;
  const transport = quic ? `QUIC v${quic.version === QUIC_VERSION_2 ? 2 : 1}` : 'TCP';
  const keyInfo = socket.getEphemeralKeyInfo();
  const group = keyInfo && 'name' in keyInfo ? keyInfo.name : undefined;
  const security = [socket.getProtocol(), socket.getCipher()?.name, group].filter(Boolean).join(', ');
  return `${authority(socket.remoteAddress ?? '', socket.remotePort ?? 0)} over ${transport}: ${security}`;
}

/** What `get --verbose` prints. Times count from the first request. */
export class Trace {
  readonly #startedAt = performance.now();
  #handshake = '';
  #firstByte = '';

  watch(request: ClientRequest, url: URL): void {
    say(`> GET ${url.origin}${url.pathname}${url.search}`);
    request.once('socket', (socket) => {
      socket.once('secureConnect', () => {
        this.#handshake = this.#elapsed();
        say(`* Connected to ${describeConnection(socket as TLSSocket)}`);
      });
    });
    request.once('response', ({ httpVersion, statusCode, rawHeaders }: IncomingMessage) => {
      this.#firstByte = this.#elapsed();
      say(`< HTTP/${httpVersion} ${statusCode}`);
      for (let index = 0; index < rawHeaders.length; index += 2)
        say(`< ${rawHeaders[index]}: ${rawHeaders[index + 1]}`);
    });
  }

  finish(size: number): void {
    say(
      `* Handshake ${this.#handshake}, first byte ${this.#firstByte}, total ${this.#elapsed()}, ${formatBytes(size)}`,
    );
  }

  #elapsed(): string {
    return `${(performance.now() - this.#startedAt).toFixed(1)} ms`;
  }
}
