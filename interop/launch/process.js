// Child processes, scratch folders and ports. Whatever is left of them goes when this process ends.
import { spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { constants, tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const children = new Set();
let scratchRoot;

process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  if (scratchRoot) rmSync(scratchRoot, { recursive: true, force: true, maxRetries: 3 });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(128 + constants.signals[signal]));

/** A new empty folder. */
export function scratchFolder(name = 'scratch') {
  scratchRoot ??= mkdtempSync(join(tmpdir(), 'quillon-'));
  return mkdtempSync(join(scratchRoot, `${name}-`));
}

/** Resolves to the first truthy value of `probe`, which is asked again and again. */
export async function until(probe, what, timeout = 30_000) {
  const deadline = Date.now() + timeout;
  for (;;) {
    const value = await probe();
    if (value) return value;
    if (Date.now() > deadline) throw new Error(`Timed out waiting for ${what}`);
    await sleep(20);
  }
}

/** A running program. `log` is its stdout and stderr together. */
export class Child {
  log = '';
  stderr = '';
  #stdout = [];
  #process;
  #running = true;

  /** Options: `env` (added to ours), `cwd`, `input` (for stdin), `signal` (kills it). */
  constructor(command, args, { env, cwd, input, signal } = {}) {
    this.name = basename(command);
    const child = spawn(command, args.map(String), { cwd, env: { ...process.env, ...env } });
    this.#process = child;
    this.pid = child.pid;
    children.add(child);
    child.stdout.on('data', (chunk) => {
      this.#stdout.push(chunk);
      this.log += chunk;
    });
    child.stderr.on('data', (chunk) => {
      this.stderr += chunk;
      this.log += chunk;
    });
    child.on('error', (error) => {
      this.log += `${error.message}\n`;
    });
    // A program may end without reading its input.
    child.stdin.on('error', () => {});
    child.stdin.end(input);
    const kill = () => child.kill('SIGKILL');
    signal?.addEventListener('abort', kill);
    if (signal?.aborted) kill();
    /** Resolves to the exit code, or to null after a signal. */
    this.exited = new Promise((resolve) => {
      child.on('close', (code) => {
        this.#running = false;
        children.delete(child);
        signal?.removeEventListener('abort', kill);
        resolve(code);
      });
    });
  }

  get stdout() {
    return Buffer.concat(this.#stdout);
  }

  /** Waits until the log matches a pattern, or a function returns something. Fails, with the log, if the program ends. */
  async waitFor(condition, timeout = 30_000) {
    const probe = condition instanceof RegExp ? () => this.log.match(condition) : condition;
    try {
      return await until(
        async () => {
          const wasRunning = this.#running;
          const value = await probe();
          if (!value && !wasRunning) throw new Error('It ended');
          return value;
        },
        condition instanceof RegExp ? condition : 'it',
        timeout,
      );
    } catch (error) {
      throw new Error(`${this.name}: ${error.message}. Its log ends:\n${this.log.slice(-2000)}`);
    }
  }

  /** Ends the program, by force if it takes over 2 seconds, and resolves to its exit code. */
  async stop(signal = 'SIGTERM') {
    this.#process.kill(signal);
    const timer = setTimeout(() => this.#process.kill('SIGKILL'), 2000);
    const code = await this.exited;
    clearTimeout(timer);
    return code;
  }
}

/** Runs a program to its end or to `timeout`. Never rejects: look at `code`. `bytes` is stdout as a Buffer. */
export async function run(command, args, { timeout = 60_000, ...options } = {}) {
  const child = new Child(command, args, options);
  const timer = timeout < Infinity ? setTimeout(() => child.stop('SIGKILL'), timeout) : undefined;
  const code = await child.exited;
  clearTimeout(timer);
  const bytes = child.stdout;
  return { code, bytes, stdout: bytes.toString(), stderr: child.stderr, log: child.log };
}

/** `host:port`, with brackets around an IPv6 address. */
export function authority(host, port) {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

async function canBind(server, bind) {
  bind();
  try {
    await once(server, 'listening');
    return true;
  } catch (error) {
    if (error.code === 'EADDRINUSE') return false;
    throw error;
  } finally {
    await new Promise((resolve) => server.close(resolve));
  }
}

const udpSocket = (host) => createSocket(host.includes(':') ? 'udp6' : 'udp4');

// Below every system's ephemeral range, so that no `listen(0)` takes a port between the check and its use.
const FIRST_PORT = 12_000;
const PORTS = 20_000;
let nextPort = Math.floor(Math.random() * PORTS);

async function isFree(port, host) {
  const udp = udpSocket(host);
  const tcp = createServer();
  return (await canBind(udp, () => udp.bind(port, host))) && canBind(tcp, () => tcp.listen(port, host));
}

/** The first of `count` ports in a row that are free for UDP and TCP, for programs that cannot take port 0. */
export async function freePort(host = '127.0.0.1', count = 1) {
  for (;;) {
    const first = FIRST_PORT + (nextPort % PORTS);
    nextPort += count;
    const free = await Promise.all(Array.from({ length: count }, (_, index) => isFree(first + index, host)));
    if (free.every(Boolean)) return first;
  }
}

/** Whether something is bound to this UDP port of loopback: a closed one answers with an ICMP error. */
export async function isUdpBound(port, host = '127.0.0.1') {
  const socket = udpSocket(host);
  socket.connect(port, host);
  await once(socket, 'connect');
  const refused = once(socket, 'error').then(() => false);
  socket.send('\0');
  const bound = await Promise.race([refused, sleep(30).then(() => sleep(1, true))]);
  socket.close();
  return bound;
}
