import type { RequestSocket } from './request-socket.js';

/** One attempt to take a request, as the HTTP/1.1 that Node writes, to the server, and to bring back the response. */
export interface Carrier {
  /** After false, `chunk` stays unchanged and no more is written until `onDrain`. */
  write(chunk: Buffer): boolean;
  /** Changes as a long write advances; 0 without one. */
  readonly progress: number;
  /** Node has written the whole request. */
  endRequest(): void;
  /** The socket's writing side was ended. */
  endSocket(): void;
  resume(): void;
  /** Gives up what is unfinished. The owner hears no more. */
  close(): void;
}

export interface CarrierOwner {
  readonly socket: RequestSocket;
  onDrain(): void;
  /** Runs what may call the application. */
  run(step: () => void): void;
}
