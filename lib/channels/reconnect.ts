import type {
  ChannelSession,
  Channels,
  CheckedLayout,
  CloseInfo,
  Layout,
  LooseLayout,
  ReconnectingClient,
  ReconnectOptions,
} from './api.js';
import { callHandler, ignore } from './callbacks.js';
import type { ChannelEnd } from './channel.js';
import { resolveLayout } from './config.js';
import { delivered } from './delivered.js';
import { clientError, invalidArgument } from './errors.js';
import { openChannels } from './open.js';
import type { SharedSession } from './shared-session.js';
import { watch } from './watch.js';

/** Only a session that lasts this long starts the delays afresh, so a server that accepts and closes is not hammered. */
const STABLE_TIME = 5000;

/** Request Timeout, Too Early and Too Many Requests ask for another try. */
const TRANSIENT_STATUSES = [408, 425, 429];

type Open<Session> = (signal: AbortSignal) => Session | PromiseLike<Session>;
type Times = Record<Exclude<keyof ReconnectOptions, 'signal'>, number>;

interface Connection<Session> {
  readonly session: Session;
  readonly shared: SharedSession;
  readonly channels: Record<string, ChannelEnd>;
}

function resolveTimes(options: ReconnectOptions): Times {
  const {
    minDelay = 500,
    maxDelay = Math.max(minDelay, 10_000),
    connectTimeout = 10_000,
    silenceTimeout = 5000,
    signal: _signal,
    ...unknown
  } = options;
  for (const name in unknown) throw invalidArgument(`stayConnected has no option "${name}"`);
  const times = { minDelay, maxDelay, connectTimeout, silenceTimeout };
  for (const [name, time] of Object.entries(times)) {
    if (!(typeof time === 'number' && time >= 1 && time < 2 ** 31)) {
      throw invalidArgument(`The option "${name}" must be a number from 1 to 2^31 - 1`);
    }
  }
  return times;
}

/** Whether another try would only fail the same way. */
function isFinal(error: unknown): boolean {
  const { code, cause }: { code?: string; cause?: { statusCode?: number } } = Object(error);
  const status = cause?.statusCode ?? 0;
  const isRefusal = status >= 300 && status < 500 && !TRANSIENT_STATUSES.includes(status);
  return isRefusal || code === 'ERR_CHANNEL_LAYOUT' || code === 'ERR_INVALID_ARG_VALUE';
}

/** Holds one session at a time, and opens the next when that one ends or is asked to. */
class Client<L extends LooseLayout, Session extends ChannelSession> implements ReconnectingClient<L, Session> {
  onopen: ReconnectingClient<L, Session>['onopen'] = null;
  onclose: ReconnectingClient['onclose'] = null;
  onerror: ReconnectingClient['onerror'] = null;
  readonly closed: Promise<void>;
  readonly #open: Open<Session>;
  readonly #layout: L;
  readonly #times: Times;
  /** Aborted when the client stops, which also removes its listeners. */
  readonly #life = new AbortController();
  /** The current session, and those that it has replaced while they deliver their last messages. */
  readonly #sessions = new Set<Session>();
  #current: Connection<Session> | undefined;
  #attempt: AbortController | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** Tries since the last session that lasted. */
  #tries = 0;
  #reject: (error: unknown) => void = ignore;

  constructor(open: Open<Session>, layout: L, options: ReconnectOptions) {
    this.#open = open;
    this.#layout = layout;
    this.#times = resolveTimes(options);
    const { signal } = this.#life;
    this.closed = new Promise((resolve, reject) => {
      signal.onabort = (): void => resolve();
      this.#reject = reject;
    });
    // A server can cause the rejection, so it must not end a Node process that does not look at it.
    this.closed.catch(ignore);
    options.signal?.addEventListener('abort', () => this.close(), { signal });
    const onOnline = (): unknown => this.#current ?? this.#tryLater(true);
    (globalThis as Partial<EventTarget>).addEventListener?.('online', onOnline, { signal });
    if (options.signal?.aborted) this.close();
    else this.#try();
  }

  get channels(): Channels<L> | null {
    return (this.#current?.channels ?? null) as Channels<L> | null;
  }

  get session(): Session | null {
    return this.#current?.session ?? null;
  }

  close(closeInfo?: CloseInfo): void {
    this.#life.abort();
    this.#attempt?.abort();
    clearTimeout(this.#timer);
    this.#current = undefined;
    for (const session of this.#sessions) session.close(closeInfo);
    this.#sessions.clear();
  }

  #tryLater(afresh: boolean): void {
    if (afresh) this.#tries = 0;
    if (this.#attempt || this.#life.signal.aborted) return;
    const { minDelay, maxDelay } = this.#times;
    const limit = Math.min(minDelay * 2 ** this.#tries++, maxDelay);
    clearTimeout(this.#timer);
    // The random part keeps the clients of one server from all coming back at once.
    this.#timer = setTimeout(() => this.#try(), (limit * (1 + Math.random())) / 2);
  }

  async #try(): Promise<void> {
    const attempt = new AbortController();
    const { connectTimeout } = this.#times;
    const timer = setTimeout(() => {
      attempt.abort(clientError('ERR_CHANNEL_TIMEOUT', `The server did not answer in ${connectTimeout} ms`));
    }, connectTimeout);
    this.#attempt = attempt;
    try {
      // This does not rely on `open` to heed the signal.
      const connection = await new Promise<Connection<Session>>((resolve, reject) => {
        attempt.signal.addEventListener('abort', () => reject(attempt.signal.reason));
        this.#connect(attempt.signal).then(resolve, reject);
      });
      attempt.signal.throwIfAborted();
      this.#attempt = undefined;
      this.#use(connection);
    } catch (error) {
      this.#attempt = undefined;
      attempt.abort(error);
      this.#onFailure(error as Error);
    }
    clearTimeout(timer);
  }

  async #connect(signal: AbortSignal): Promise<Connection<Session>> {
    const session = await this.#open(signal);
    if (!session?.closed) throw invalidArgument('The function given to stayConnected must return a session');
    session.closed.catch(ignore);
    if (signal.aborted) session.close();
    signal.addEventListener('abort', () => session.close());
    await session.ready;
    const channels = openChannels(session, this.#layout as Layout) as unknown as Record<string, ChannelEnd>;
    const [{ shared }] = Object.values(channels);
    await shared.ready;
    return { session, shared, channels };
  }

  #onFailure(error: Error): void {
    if (this.#life.signal.aborted) return;
    if (isFinal(error)) {
      this.#reject(error);
      this.close();
    }
    this.#tryLater(false);
    callHandler(() => this.onerror?.(error));
  }

  #use(connection: Connection<Session>): void {
    const { session, shared, channels } = connection;
    const previous = this.#current;
    const stableAt = performance.now() + STABLE_TIME;
    const isCurrent = (): boolean => this.#current === connection;
    const replace = (): unknown => isCurrent() && this.#tryLater(performance.now() >= stableAt);
    this.#current = connection;
    this.#sessions.add(session);
    watch(session, shared, this.#times.silenceTimeout, replace).then((error) => {
      // Closing one that has ended does nothing.
      session.close({ reason: error.message });
      this.#sessions.delete(session);
      if (!isCurrent()) return;
      replace();
      this.#current = undefined;
      callHandler(() => this.onclose?.(error));
    });
    callHandler(() => this.onopen?.(channels as unknown as Channels<L>, session));
    if (previous) this.#retire(previous);
  }

  /** Closes a session that has been replaced, as soon as its server has all that was sent on it. */
  #retire({ session, shared, channels }: Connection<Session>): void {
    const reliable = Object.values(channels).filter(({ config }) => config.reliable);
    const patience = shared.sleep(this.#times.silenceTimeout);
    Promise.race([Promise.all(reliable.map(delivered)), patience]).then(() => session.close());
  }
}

/**
 * Keeps the channels of `layout` open to a server. `open` makes each session, so every try can have a fresh URL, token
 * or certificate hash. The client tries again after a failure, and moves to a new session when the server drains.
 */
export function stayConnected<const L extends LooseLayout, Session extends ChannelSession>(
  open: (signal: AbortSignal) => Session | PromiseLike<Session>,
  layout: CheckedLayout<L>,
  options: ReconnectOptions = {},
): ReconnectingClient<L, Session> {
  if (typeof open !== 'function' || resolveLayout(layout ?? {}).length === 0) {
    throw invalidArgument('stayConnected takes a function that opens a session, and a layout with a channel');
  }
  return new Client<L, Session>(open, layout, options);
}
