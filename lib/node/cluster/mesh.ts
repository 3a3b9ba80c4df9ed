import { connect, createServer, type Server, type Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { debug } from '../insight/index.js';
import { clearTimeout, setTimeout } from '../timers.js';
import { FOLDER_CHECK_INTERVAL, GREETING_TIMEOUT, REDIAL_DELAY } from './limits.js';
import type { MeetingPlace } from './meeting-place.js';
import { type ForwardedDatagram, WorkerPipe } from './worker-pipe.js';

export interface Peer {
  readonly pipe: WorkerPipe;
  /** Whether it takes new connections. */
  readonly accepting: boolean;
}

/** One worker's pipes to all others on its port. A pipe ends when its worker does, however that happens. */
export class Mesh {
  readonly secret: Buffer;
  readonly peers: Map<number, Peer> = new Map();
  accepting = false;
  private server: Server | undefined;
  private folderTimer: NodeJS.Timeout | undefined;
  private readonly pipes = new Map<Socket, WorkerPipe>();
  private readonly leave = (): void => this.place.leave();
  private closed = false;

  constructor(
    private readonly place: MeetingPlace,
    private readonly workerId: number,
    private readonly onDatagram: (datagram: ForwardedDatagram) => void,
  ) {
    process.on('exit', this.leave);
    try {
      this.secret = place.enter((path) => this.listen(path));
    } catch (error) {
      this.close();
      throw error;
    }
    this.folderTimer = setTimeout(() => this.checkFolder(), FOLDER_CHECK_INTERVAL).unref();
  }

  /** Resolves when the others know of this worker. Each enters before it looks, so of any two, one sees the other. */
  async greetOthers(): Promise<void> {
    const greeted = new AbortController();
    await Promise.race([
      Promise.all(this.place.others().map((id) => this.dial(id))),
      delay(GREETING_TIMEOUT, undefined, { signal: greeted.signal }),
    ]);
    greeted.abort();
  }

  setAccepting(accepting: boolean): void {
    this.accepting = accepting;
    for (const pipe of this.pipes.values()) pipe.sendState(this.workerId, accepting);
  }

  close(): void {
    this.closed = true;
    process.off('exit', this.leave);
    this.leave();
    clearTimeout(this.folderTimer);
    this.server?.close();
    for (const socket of this.pipes.keys()) socket.destroy();
  }

  private listen(path: string): void {
    this.server?.close();
    this.server = createServer((socket) => void this.adopt(socket));
    this.server.on('error', (error) => debug('cluster socket: %s', error.message));
    this.server.unref().listen({ path, exclusive: true });
  }

  /** Without the folder, pipes live on, but a later worker would find nobody and make a secret of its own. */
  private checkFolder(): void {
    this.folderTimer?.refresh();
    try {
      if (this.place.restore((path) => this.listen(path))) for (const id of this.place.others()) this.redial(id);
    } catch (error) {
      debug('cannot restore the folder of the cluster: %s', (error as Error).message);
    }
  }

  private dial(workerId: number): Promise<void> {
    const socket = connect(this.place.socketOf(workerId));
    socket.on('error', ({ code }: NodeJS.ErrnoException) => {
      if (code === 'ECONNREFUSED') this.place.remove(workerId);
    });
    return this.adopt(socket, workerId);
  }

  /** Resolves when the other end has said who it is, or is gone. It answers only once it has heard from us. */
  private adopt(socket: Socket, dialledId?: number): Promise<void> {
    const speakFirst = dialledId !== undefined;
    return new Promise((resolve) => {
      let peerId: number | undefined;
      const pipe = new WorkerPipe(socket.unref(), {
        onDatagram: this.onDatagram,
        onState: (workerId, accepting): void => {
          if (peerId === undefined && !speakFirst) pipe.sendState(this.workerId, this.accepting);
          peerId = workerId;
          this.peers.set(workerId, { pipe, accepting });
          resolve();
        },
      });
      this.pipes.set(socket, pipe);
      if (speakFirst) pipe.sendState(this.workerId, this.accepting);
      socket.on('error', (error) => debug('cluster pipe: %s', error.message));
      socket.on('close', () => {
        this.pipes.delete(socket);
        resolve();
        if (peerId !== undefined && this.peers.get(peerId)?.pipe === pipe) {
          this.peers.delete(peerId);
          this.redial(peerId);
        } else if (speakFirst) setTimeout(() => this.redial(dialledId), REDIAL_DELAY).unref();
      });
    });
  }

  /** A worker that was killed leaves its socket behind. Dialling finds that out, and removes it. */
  private redial(workerId: number): void {
    if (!this.closed && !this.peers.has(workerId) && this.place.has(workerId)) void this.dial(workerId);
  }
}
