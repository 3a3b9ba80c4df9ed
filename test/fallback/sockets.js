// Sessions of the fallback on sockets in memory.

import { CapsuleTransport } from '../../dist/fallback/internal.js';
import { nextTask } from '../../dist/node/webtransport/task.js';
import { WebTransportSession } from '../../dist/webtransport/index.js';

/** As much of a WebSocket as the transport uses. A test makes it look full by setting `bufferedAmount`. */
export class MemorySocket {
  bufferedAmount = 0;
  closeCode;
  peer;

  send(bytes) {
    if (this.closeCode !== undefined) return;
    const data = typeof bytes === 'string' ? bytes : new Uint8Array(bytes).buffer;
    setImmediate(() => this.peer.onmessage?.({ data }));
  }

  close(code) {
    if (this.closeCode !== undefined) return;
    this.closeCode = code;
    setImmediate(() => {
      this.peer.onclose?.({ code });
      this.peer.close(code);
    });
  }
}

export function socketPair() {
  const [a, b] = [new MemorySocket(), new MemorySocket()];
  a.peer = b;
  b.peer = a;
  return [a, b];
}

export function sessionOn(socket, isServer) {
  return new WebTransportSession({
    connect: (handler) => handler.onReady(new CapsuleTransport(socket, handler, isServer, '')),
    now: () => performance.now(),
    nextTask,
  });
}

export function sessionPair() {
  const [clientSocket, serverSocket] = socketPair();
  return { client: sessionOn(clientSocket, false), server: sessionOn(serverSocket, true), clientSocket, serverSocket };
}

/** Lets what is in flight between two memory sockets arrive, and its answers too. */
export async function settle() {
  for (let turn = 0; turn < 8; turn++) await new Promise(setImmediate);
}

export async function until(condition) {
  const deadline = Date.now() + 30_000;
  while (!condition()) {
    if (Date.now() > deadline) throw new Error(`Never true: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
}
