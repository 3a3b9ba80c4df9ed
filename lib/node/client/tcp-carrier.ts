import type https from 'node:https';
import type { TLSSocket } from 'node:tls';
import type { Carrier, CarrierOwner } from './carrier.js';
import { hangUp } from './errors.js';
import type { LookupEvent } from './lookup.js';
import { addTcpRequest, type NodeClientRequest, writeQueueSize } from './node-internals.js';
import type { RouteOptions } from './options.js';

export interface TcpCarrierOwner extends CarrierOwner {
  readonly req: NodeClientRequest;
  onLookup(events: readonly LookupEvent[]): void;
  /** The TLS handshake is complete. */
  onTcpReady(socket: TLSSocket): void;
  /** Instead of that. `connected` tells a failure of TLS from one of TCP. */
  onTcpFailure(error: Error, connected: boolean): void;
}

function ignore(): void {}

/** Borrows a TLS socket from Node's pool for a request that already has a socket of ours, and passes bytes through. */
export class TcpCarrier implements Carrier {
  private socket: TLSSocket | undefined;
  private closed = false;
  private connected = false;
  private ready = false;
  private readonly listeners = Object.entries({
    lookup: (...event: LookupEvent): void => this.owner.onLookup([event]),
    connect: (): void => {
      this.connected = true;
    },
    secureConnect: (): void => this.onReady(),
    data: (chunk: Buffer): void => {
      if (!this.owner.socket.deliver(chunk)) this.socket?.pause();
    },
    end: (): void => {
      if (this.ready) this.owner.socket.deliver(null);
    },
    drain: (): void => this.owner.onDrain(),
    error: (error: Error): void => this.onError(error),
    close: (): void => {
      if (!this.ready || !this.socket?.readableEnded) this.owner.socket.destroy();
    },
  });

  constructor(private readonly owner: TcpCarrierOwner) {}

  connect(agent: https.Agent, options: RouteOptions): void {
    const standIn: NodeClientRequest = Object.create(this.owner.req);
    standIn.onSocket = (socket, error): void => process.nextTick(() => this.onSocket(socket as TLSSocket, error));
    try {
      addTcpRequest(agent, standIn, options);
    } catch (error) {
      this.owner.onTcpFailure(error as Error, true);
    }
  }

  private onSocket(socket: TLSSocket | undefined, error: Error | undefined): void {
    // Errors that come when the request has let go of the socket concern nobody.
    if (socket && !socket.listeners('error').includes(ignore)) socket.on('error', ignore);
    if (this.closed) {
      socket?.destroy();
    } else if (error || !socket || socket.destroyed) {
      this.owner.onTcpFailure(error ?? socket?.errored ?? hangUp(), true);
    } else {
      this.socket = socket;
      this.connected = !socket.connecting;
      for (const [event, listener] of this.listeners) socket.on(event, listener);
      if (socket.authorized || socket.authorizationError) this.onReady();
    }
  }

  private onReady(): void {
    this.ready = true;
    if (this.socket) this.owner.onTcpReady(this.socket);
  }

  private onError(error: Error): void {
    if (this.ready) this.owner.socket.destroy(error);
    else this.owner.onTcpFailure(error, this.connected);
  }

  write(chunk: Buffer): boolean {
    // The callback that Node gets says that the bytes may change, but the TLS socket may not have taken them by then.
    return this.socket?.write(Buffer.from(chunk)) ?? true;
  }

  get progress(): number {
    return this.socket ? writeQueueSize(this.socket) : 0;
  }

  endRequest(): void {}

  endSocket(): void {
    this.socket?.end();
  }

  resume(): void {
    this.socket?.resume();
  }

  setRef(hasRef: boolean): void {
    if (hasRef) this.socket?.ref();
    else this.socket?.unref();
  }

  /** The socket has left HTTP, for a tunnel or a WebSocket. */
  leavePool(): void {
    this.socket?.emit('agentRemove');
  }

  /** The request and the response are complete: the pool may have the socket back. */
  release(): void {
    const socket = this.detach();
    if (socket === undefined) return;
    Reflect.set(socket, '_httpMessage', this.owner.req);
    socket.resume().emit('free');
  }

  close(): void {
    const socket = this.detach();
    if (socket?.writableEnded) socket.destroySoon();
    else socket?.destroy();
  }

  private detach(): TLSSocket | undefined {
    const { socket } = this;
    this.closed = true;
    this.socket = undefined;
    for (const [event, listener] of this.listeners) socket?.off(event, listener);
    return socket;
  }
}
