import { createHash, randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { SocketAddress } from '../../quic/index.js';
import { codedError } from '../errors.js';
import { MAX_PARENT_PATH } from './limits.js';

const SOCKET_NAME = /^(\d+)\.sock$/;

/** Runs a step that another worker may have done or undone a moment ago. Returns undefined if it failed. */
function attempt<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch {
    return undefined;
  }
}

function shortHash(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 8);
}

/** EPERM comes from a process of another user, such as a primary that has stayed root. */
function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

/** False also where the folder cannot be entered any more, as after `setuid`. */
function isMissing(path: string): boolean {
  return attempt(() => fs.lstatSync(path, { throwIfNoEntry: false }) === undefined) === true;
}

/** Memory where there is such a folder, so that the secret never reaches a disk. */
function parentFolder(): string {
  const isUsable = (path: string): boolean =>
    Buffer.byteLength(path) <= MAX_PARENT_PATH &&
    attempt(() => fs.accessSync(path, fs.constants.W_OK) ?? true) === true;
  const parent = ['/dev/shm', resolve(tmpdir()), '/tmp', '/var/tmp'].find(isUsable);
  if (parent !== undefined) return parent;
  throw codedError(
    'ERR_QUIC_CLUSTER',
    `Cluster workers have no folder to meet in. Set TMPDIR to a writable one, whose path has up to ${MAX_PARENT_PATH} bytes`,
  );
}

/**
 * A private folder in which the workers that share one port find a common secret and each other's sockets. The
 * primary cannot do that for them: it may never have loaded this package.
 */
export class MeetingPlace {
  private readonly folder: string;
  private secret: Buffer | undefined;

  constructor(
    { address, port }: SocketAddress,
    private readonly workerId: number,
  ) {
    const parent = parentFolder();
    // Containers can share the folder and still count their processes separately.
    const prefix = `quillon-${shortHash(`${process.geteuid?.()} ${attempt(() => fs.readlinkSync('/proc/self/ns/pid'))}`)}-`;
    for (const name of attempt(() => fs.readdirSync(parent)) ?? []) {
      const isAbandoned = name.startsWith(prefix) && !isRunning(Number.parseInt(name.slice(prefix.length), 10));
      const path = join(parent, name);
      if (isAbandoned && this.isPrivate(path)) attempt(() => fs.rmSync(path, { recursive: true }));
    }
    this.folder = join(parent, `${prefix}${process.ppid}-${shortHash(`${address} ${port}`)}`);
  }

  /** `listen` must bind a socket to the path before it returns. Returns the secret. */
  enter(listen: (path: string) => void): Buffer {
    this.makeFolder();
    try {
      this.placeSocket(listen);
      this.offerSecret(randomBytes(32));
      this.secret = fs.readFileSync(join(this.folder, 'secret'));
      return this.secret;
    } catch (cause) {
      this.remove(this.workerId);
      const message = `Cluster workers cannot meet in ${this.folder}: ${(cause as Error).message}`;
      throw codedError('ERR_QUIC_CLUSTER', message, { cause });
    }
  }

  /** Puts back what a cleaner of temporary files has removed. Returns whether that took a new socket. */
  restore(listen: (path: string) => void): boolean {
    const lacksSecret = isMissing(join(this.folder, 'secret'));
    const lacksSocket = isMissing(this.socketOf(this.workerId));
    if (this.secret === undefined || !(lacksSecret || lacksSocket)) return false;
    this.makeFolder();
    this.offerSecret(this.secret);
    if (lacksSocket) this.placeSocket(listen);
    return lacksSocket;
  }

  socketOf(workerId: number): string {
    return join(this.folder, `${workerId}.sock`);
  }

  has(workerId: number): boolean {
    return fs.existsSync(this.socketOf(workerId));
  }

  /** The other workers that have a socket here, alive or not. */
  others(): number[] {
    return (attempt(() => fs.readdirSync(this.folder)) ?? [])
      .map((name) => Number(SOCKET_NAME.exec(name)?.[1]))
      .filter((id) => !Number.isNaN(id) && id !== this.workerId);
  }

  remove(workerId: number): void {
    attempt(() => fs.unlinkSync(this.socketOf(workerId)));
  }

  /** The last to leave removes the folder. */
  leave(): void {
    const { secret } = this;
    this.secret = undefined;
    if (secret === undefined) return;
    this.remove(this.workerId);
    if (this.others().length > 0) return;
    attempt(() => fs.unlinkSync(join(this.folder, 'secret')));
    attempt(() => fs.rmdirSync(this.folder));
    // A worker that came in meanwhile may have read the secret, and later ones need the same.
    if (fs.existsSync(this.folder)) attempt(() => this.offerSecret(secret));
  }

  private makeFolder(): void {
    attempt(() => fs.mkdirSync(this.folder, { mode: 0o700 }));
    if (this.isPrivate(this.folder)) return;
    const problem = fs.existsSync(this.folder)
      ? 'other users can use it. Remove it'
      : 'it cannot be made. Make /dev/shm writable, or set TMPDIR';
    throw codedError('ERR_QUIC_CLUSTER', `Cluster workers meet in ${this.folder}, but ${problem}`);
  }

  /** Under its final name a socket is always listening, so one that refuses can be removed. */
  private placeSocket(listen: (path: string) => void): void {
    const draft = join(this.folder, `${process.pid}.new`);
    fs.rmSync(draft, { force: true });
    listen(draft);
    fs.renameSync(draft, this.socketOf(this.workerId));
  }

  /** The first offer wins, and appears whole or not at all. */
  private offerSecret(secret: Buffer): void {
    const draft = join(this.folder, `${process.pid}.secret`);
    fs.writeFileSync(draft, secret, { mode: 0o600 });
    attempt(() => fs.linkSync(draft, join(this.folder, 'secret')));
    fs.unlinkSync(draft);
  }

  private isPrivate(path: string): boolean {
    const stats = attempt(() => fs.lstatSync(path));
    return stats?.isDirectory() === true && stats.uid === process.geteuid?.() && (stats.mode & 0o077) === 0;
  }
}
