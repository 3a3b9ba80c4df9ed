import { Reader } from '../bytes/index.js';
import type { ChannelSession, Channels, Layout } from './api.js';
import { ChannelEnd } from './channel.js';
import { resolveConfig } from './config.js';
import { DatagramReceiver } from './datagram-receiver.js';
import { channelError, invalidArgument, protocolError } from './errors.js';
import { checkGreeting, encodeGreeting } from './greeting.js';
import { INCOMING_DATAGRAMS, MAX_INCOMING_STREAMS } from './limits.js';
import { ignore, Link } from './link.js';
import { StreamFailure, StreamReader } from './stream-reader.js';
import { StreamReceiver } from './stream-receiver.js';
import { FIRST_MESSAGE, GREETING } from './wire.js';

/** Above every channel's order, which is twice a 32-bit priority. */
const GREETING_ORDER = 2 ** 33;

/**
 * Opens the channels of `layout` on a session. Call it once on each end, with the same layout. It takes the session's
 * datagrams and incoming unidirectional streams; bidirectional streams stay the application's.
 */
export function openChannels<const L extends Layout>(session: ChannelSession, layout: L): Channels<L> {
  const { channels } = new Dispatcher(session, layout);
  // The spread keeps the layout's order.
  return { ...layout, ...Object.fromEntries(channels.map((channel) => [channel.name, channel])) } as unknown as Channels<L>;
}

/** Exchanges greetings, and then hands each stream and each entry of a datagram to its channel. */
class Dispatcher {
  /** In the order of their names, which gives each its index on the wire. */
  readonly channels: readonly ChannelEnd[];
  readonly #link: Link;
  readonly #ready: Promise<void>;
  #onGreeted = ignore;
  #hasGreeting = false;

  constructor(session: ChannelSession, layout: Layout) {
    const streams = session?.incomingUnidirectionalStreams;
    if (!streams || streams.locked || session.datagrams.readable.locked) {
      throw invalidArgument('openChannels takes a session that nothing reads yet');
    }
    const names = Object.keys(layout).sort();
    const configs = names.map((name) => resolveConfig(name, layout[name]));
    const greeting = encodeGreeting(configs);
    const link = new Link(session);
    this.#link = link;
    this.#ready = new Promise((resolve, reject) => {
      this.#onGreeted = resolve;
      const problem = 'The session closed before the peer used openChannels';
      link.closed.then(() => reject(channelError('ERR_CHANNEL_PROTOCOL', undefined, problem)), reject);
    });
    this.channels = configs.map((config, index) => new ChannelEnd(link, config, index, this.#ready));

    // The second name is the first one's predecessor, and the only one that Firefox knows.
    for (const limit of ['incomingMaxBufferedDatagrams', 'incomingHighWaterMark']) {
      const limits = session.datagrams as unknown as Record<string, number>;
      if (limits[limit] < INCOMING_DATAGRAMS) limits[limit] = INCOMING_DATAGRAMS;
    }
    // These end by the session's end, which `link.closed` reports.
    this.#greet(greeting).catch(ignore);
    this.#readStreams(streams.getReader()).catch(ignore);
    this.#readDatagrams(session.datagrams.readable.getReader()).catch(ignore);
  }

  async #greet(greeting: Uint8Array): Promise<void> {
    const writer = (await this.#link.openStream(GREETING_ORDER)).getWriter();
    await writer.write(greeting);
    await writer.close();
  }

  async #readStreams(streams: ReadableStreamDefaultReader<ReadableStream>): Promise<void> {
    let reading = 0;
    let onRoom = ignore;
    for (let next = await streams.read(); !next.done; next = await streams.read()) {
      this.#readStream(new StreamReader(next.value)).then(() => {
        reading--;
        onRoom();
      });
      if (++reading >= MAX_INCOMING_STREAMS) await new Promise<void>((resolve) => (onRoom = resolve));
    }
  }

  async #readStream(stream: StreamReader): Promise<void> {
    let reliable = false;
    try {
      // A stream that is reset at once can look like an empty one.
      if (!(await stream.more())) return;
      const type = await stream.varint();
      if (type === GREETING && !this.#hasGreeting) {
        this.#hasGreeting = reliable = true;
        const configs = this.channels.map(({ config }) => config);
        await checkGreeting(stream, configs);
        this.#onGreeted();
        return this.#link.touch();
      }
      // An index means nothing until the layouts are known to match.
      await this.#ready;
      const channel = this.channels[type - 1];
      if (!(channel?.receiver instanceof StreamReceiver)) throw protocolError();
      reliable = channel.config.reliable;
      await channel.receiver.read(stream);
    } catch (error) {
      if (!(error instanceof StreamFailure)) this.#link.fail(error);
      else if (reliable) this.#link.streamFailed(error);
    }
  }

  async #readDatagrams(datagrams: ReadableStreamDefaultReader<Uint8Array>): Promise<void> {
    await this.#ready;
    for (let next = await datagrams.read(); !next.done; next = await datagrams.read()) {
      try {
        this.#readDatagram(new Reader(next.value));
      } catch (error) {
        this.#link.fail(error);
      }
    }
  }

  #readDatagram(datagram: Reader): void {
    const link = this.#link;
    while (datagram.remaining > 0) {
      const type = datagram.varint();
      if (type < FIRST_MESSAGE) {
        link.monitor.read(type, datagram);
        link.flushDatagrams();
        continue;
      }
      const receiver = this.channels[Math.floor((type - FIRST_MESSAGE) / 2)]?.receiver;
      if (!(receiver instanceof DatagramReceiver)) throw protocolError();
      receiver.read(datagram, type % 2 === 1);
    }
    link.monitor.received++;
  }
}
