import { AsyncResource } from 'node:async_hooks';
import { addAbortListener } from 'node:events';
import { isIP } from 'node:net';
import {
  type CloseReason,
  type QuicConnection,
  resolveTransportOptions,
  type SocketAddress,
} from '../../quic/index.js';
import { checkFunction, checkInteger, checkOneOf, checkString } from '../checks.js';
import { abortError, type CodedError, invalidOption } from '../errors.js';
import { debug, formatAddress } from '../insight/index.js';
import { clearTimeout, setTimeout } from '../timers.js';
import { Attempt, type AttemptOptions, type AttemptOwner } from './attempt.js';
import type { LocalOptions } from './client-port.js';
import { abandon, closeError, noAnswerError } from './close-error.js';
import { type KnownServer, knownServer } from './known-servers.js';
import { CONNECTION_ATTEMPT_DELAY, MAX_CONNECTION_ATTEMPTS } from './limits.js';
import { type ResolveOptions, resolveHost } from './resolve.js';
import { checkUdpOptions } from './settings.js';

export interface DialOptions extends AttemptOptions, ResolveOptions {
  /** A name or an IP address, without brackets. */
  host: string;
  port: number;
  /** Gives up dialling. It has no effect after `onConnect`. */
  signal?: AbortSignal | undefined;
  /** Calls `onConnect` before the handshake, for 0-RTT data, if it is clear which address to use. */
  early?: boolean | undefined;
  /**
   * Set `connection.handler` here, and do not replace it later. Its `onHandshakeComplete` always follows, unless the
   * handshake of an early connection fails: then `closeError` makes the right error of the reason in `onClose`.
   */
  onConnect(connection: QuicConnection): void;
  /** Called instead of `onConnect`. */
  onError(error: Error): void;
}

/** A client's connection, from the name lookup on. Its sockets close when it does. */
export interface Dial {
  /** Whether the server has sent anything yet. */
  readonly answered: boolean;
  ref(): void;
  unref(): void;
  /** Stops dialling without calling back. Does nothing after `onConnect`. */
  cancel(): void;
  /** Moves the connection to a new local socket. Throws ERR_QUIC_CANNOT_MIGRATE, or the error of the bind. */
  migrate(options?: LocalOptions): void;
}

function checkLocalOptions({ localAddress, localPort }: LocalOptions): void {
  checkInteger('localPort', localPort, 0, 65_535);
  if (localAddress !== undefined && isIP(localAddress) === 0) {
    throw invalidOption('localAddress', 'must be an IP address');
  }
}

/** Races the addresses of a name (RFC 8305). The first to complete its handshake wins. */
class Race implements Dial, AttemptOwner {
  private readonly scope = new AsyncResource('QuicDial');
  private readonly server: KnownServer;
  private readonly attempts = new Set<Attempt>();
  private readonly tried: SocketAddress[] = [];
  private untried: string[] = [];
  private winner: Attempt | undefined;
  private networkError: NodeJS.ErrnoException | undefined;
  private handshakeError: Error | undefined;
  private nextAttemptTimer: NodeJS.Timeout | undefined;
  private answerTimer: NodeJS.Timeout | undefined;
  private readonly abortListener: Disposable | undefined;
  private settled = false;
  private hasRef = true;

  constructor(private readonly options: DialOptions) {
    const { host, port, signal, localAddress } = options;
    this.server = knownServer(host, port);
    this.abortListener = signal && addAbortListener(signal, () => this.fail(abortError(signal)));
    const family = options.family || isIP(localAddress ?? '');
    resolveHost(host, { family, lookup: options.lookup }).then(
      // Outside the promise, so that what a callback throws is an uncaught exception.
      (addresses) => process.nextTick(() => this.start(addresses)),
      (error: Error) => process.nextTick(() => this.fail(error)),
    );
  }

  get answered(): boolean {
    return [...this.attempts].some((attempt) => attempt.answered);
  }

  ref(): void {
    this.setRef(true);
  }

  unref(): void {
    this.setRef(false);
  }

  cancel(): void {
    this.settle();
  }

  migrate(options: LocalOptions = {}): void {
    checkLocalOptions(options);
    this.winner?.migrate(options);
  }

  onEstablished(attempt: Attempt): void {
    clearTimeout(this.answerTimer);
    this.win(attempt);
  }

  onUnreachable(attempt: Attempt, error: NodeJS.ErrnoException): void {
    this.networkError = error;
    abandon(attempt.connection, this.noAnswer());
  }

  onEnded(attempt: Attempt, reason: CloseReason): void {
    if (!attempt.answered && this.server.address === attempt.remote.address) this.server.address = undefined;
    if (attempt === this.winner) {
      clearTimeout(this.answerTimer);
      return;
    }
    this.attempts.delete(attempt);
    if (this.settled) return;
    if (attempt.answered) this.handshakeError ??= closeError(reason);
    // The other addresses would most likely show the same certificate, and waiting for them would hide the fault.
    if (this.handshakeError !== undefined && reason.kind === 'transport' && !reason.remote) {
      this.fail(closeError(reason));
    } else this.tryNext();
  }

  private start(addresses: string[]): void {
    if (this.settled) return;
    const known = addresses.filter((address) => address === this.server.address);
    this.untried = [...new Set([...known, ...addresses])].slice(0, MAX_CONNECTION_ATTEMPTS);
    // Just before the handshake times out, which would name the wrong cure.
    const answerTimeout = 0.95 * resolveTransportOptions(this.options.quic).handshakeTimeout;
    this.answerTimer = setTimeout(() => this.onSilence(), answerTimeout).unref();
    this.tryNext();
    if (this.options.early && (addresses.length === 1 || known.length === 1))
      for (const first of this.attempts) this.win(first);
  }

  private tryNext(): void {
    clearTimeout(this.nextAttemptTimer);
    for (let address = this.untried.shift(); address !== undefined; address = this.untried.shift()) {
      const remote = { address, port: this.options.port };
      this.tried.push(remote);
      debug('dialling %s', formatAddress(remote));
      try {
        const attempt = new Attempt(remote, this.options, this.server, this);
        attempt.setRef(this.hasRef);
        this.attempts.add(attempt);
      } catch (thrown) {
        const error = thrown as NodeJS.ErrnoException;
        if (error.syscall === 'connect' || error.code === 'EAFNOSUPPORT') this.networkError = error;
        else this.handshakeError ??= error;
        continue;
      }
      if (this.untried.length > 0) {
        this.nextAttemptTimer = setTimeout(() => this.tryNext(), CONNECTION_ATTEMPT_DELAY).unref();
      }
      return;
    }
    if (this.attempts.size === 0) this.fail(this.handshakeError ?? this.noAnswer());
  }

  private onSilence(): void {
    if (this.answered) return;
    if (this.winner === undefined) this.fail(this.handshakeError ?? this.noAnswer());
    else abandon(this.winner.connection, this.noAnswer());
  }

  private noAnswer(): CodedError {
    return noAnswerError(this.tried, this.networkError);
  }

  private win(attempt: Attempt): void {
    if (this.settled) return;
    this.winner = attempt;
    this.settle();
    attempt.handOver((connection) => this.scope.runInAsyncScope(() => this.options.onConnect(connection)));
  }

  private fail(error: Error): void {
    if (this.settled) return;
    this.settle();
    debug('dialling %s failed: %s', this.options.host, error.message);
    this.scope.runInAsyncScope(() => this.options.onError(error));
  }

  private settle(): void {
    this.settled = true;
    clearTimeout(this.nextAttemptTimer);
    if (this.winner === undefined) clearTimeout(this.answerTimer);
    this.abortListener?.[Symbol.dispose]();
    for (const attempt of this.attempts) if (attempt !== this.winner) attempt.connection.close(0);
  }

  private setRef(ref: boolean): void {
    this.hasRef = ref;
    for (const attempt of this.attempts) attempt.setRef(ref);
  }
}

/** Throws on a bad option. Otherwise calls `onConnect` or `onError`, once and never before it returns. */
export function dial(options: DialOptions): Dial {
  checkUdpOptions(options);
  checkLocalOptions(options);
  checkString('host', options.host);
  checkInteger('port', options.port ?? 0, 1, 65_535);
  checkOneOf('family', options.family, [0, 4, 6]);
  checkFunction('lookup', options.lookup);
  return new Race(options);
}
