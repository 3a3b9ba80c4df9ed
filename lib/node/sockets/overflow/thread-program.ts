import type { RemoteInfo, Socket } from 'node:dgram';
import type { Command, Report, ThreadSetup, UdpHandle } from './messages.js';

// The thread runs the text of these two functions, so that it also starts in an app that was bundled into one file.
// They may therefore refer to nothing outside themselves.

export function handleOf(socket: Socket): UdpHandle | undefined {
  const state = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'state symbol');
  const handle: UdpHandle | undefined = state && Reflect.get(socket, state)?.handle;
  return handle && handle.fd >= 0 && typeof handle.recvStop === 'function' ? handle : undefined;
}

/** Reads the sockets that it is given, and does nothing else. */
export function readSockets(load: NodeJS.Require, findHandle: typeof handleOf): void {
  const { createSocket }: typeof import('node:dgram') = load('node:dgram');
  const { closeSync, openSync }: typeof import('node:fs') = load('node:fs');
  const { port, reports, maxUnread, datagramOverhead }: ThreadSetup = load('node:worker_threads').workerData;
  const sockets = new Map<number, Socket>();
  const arrived = new Map<number, { datagrams: Buffer[]; sources: RemoteInfo[] }>();

  function report(message: Report, transfer?: ArrayBuffer[]): void {
    port.postMessage(message, transfer);
    Atomics.add(reports, 0, 1);
    Atomics.notify(reports, 0);
  }

  function handOver(): void {
    for (const [id, { datagrams, sources }] of arrived) {
      const bytes = new Uint8Array(Buffer.concat(datagrams));
      report({ type: 'datagrams', id, bytes, sources }, [bytes.buffer]);
    }
    arrived.clear();
  }

  function adopt({ id, fd, family, unread }: Command & { type: 'read' }): void {
    const socket = createSocket(family, (datagram, source) => {
      // Dropped, as by a full socket buffer.
      if (Atomics.load(unread, 0) > maxUnread) return;
      Atomics.add(unread, 0, datagram.length + datagramOverhead);
      if (arrived.size === 0) setImmediate(handOver);
      const batch = arrived.get(id) ?? { datagrams: [], sources: [] };
      arrived.set(id, batch);
      batch.datagrams.push(datagram);
      batch.sources.push(source);
    });
    // ICMP errors, which only a connection's first packets act on.
    socket.on('error', () => {});
    socket.bind({ fd, exclusive: true });
    sockets.set(id, socket);
  }

  /**
   * Each thread's handle closes the same number. So that the second close hits no file that was opened meanwhile, a
   * dummy takes the number at once. The kernel hands out the lowest one that is free.
   */
  function closeAndReserve(socket: Socket): boolean {
    const fd = findHandle(socket)?.fd ?? -1;
    socket.close();
    const dummies: number[] = [];
    try {
      do dummies.push(openSync('/dev/null', 'r'));
      while (dummies[dummies.length - 1] < fd);
    } catch {
      // Without a dummy, the other handle is left alone.
    }
    for (const dummy of dummies) if (dummy !== fd) closeSync(dummy);
    return dummies.includes(fd);
  }

  port.on('message', (command: Command) => {
    const { id } = command;
    const socket = sockets.get(id);
    handOver();
    if (command.type === 'close') {
      sockets.delete(id);
      report({ type: socket === undefined || closeAndReserve(socket) ? 'closed' : 'taken', id });
    } else if (command.type !== 'read') {
      if (socket) findHandle(socket)?.recvStop();
      report({ type: 'paused', id });
    } else if (socket) findHandle(socket)?.recvStart();
    else {
      try {
        adopt(command);
      } catch {
        report({ type: 'paused', id });
      }
    }
  });
  report({ type: 'ready' });
}
