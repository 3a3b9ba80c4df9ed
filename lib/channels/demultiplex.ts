// Hands each incoming stream, and each entry of a datagram, to its channel. An index means nothing until the layouts
// are known to match, so both wait for `shared.ready`. Whatever input makes them throw ends the session.
import { Reader } from '../bytes/index.js';
import { ignore } from './callbacks.js';
import type { ChannelEnd } from './channel.js';
import { DatagramReceiver } from './datagram-receiver.js';
import { protocolError } from './errors.js';
import { checkGreeting, type Signatures } from './greeting.js';
import { MAX_INCOMING_STREAMS } from './limits.js';
import type { SharedSession } from './shared-session.js';
import { STREAM_FAILED, StreamReader } from './stream-reader.js';
import { StreamReceiver } from './stream-receiver.js';
import { FIRST_MESSAGE, GREETING } from './wire.js';

export async function readStreams(
  streams: ReadableStreamDefaultReader<ReadableStream>,
  shared: SharedSession,
  channels: readonly ChannelEnd[],
  signatures: Signatures,
): Promise<void> {
  let hasGreeting = false;
  let reading = 0;
  let onRoom = ignore;

  const readStream = async (stream: StreamReader): Promise<void> => {
    let reliable = false;
    try {
      // A group that gave way before its first write leaves an empty stream.
      if (!(await stream.more())) return;
      const type = await stream.varint();
      if (type === GREETING && !hasGreeting) {
        hasGreeting = reliable = true;
        await checkGreeting(stream, signatures);
        shared.onReady();
      } else {
        await shared.ready;
        const channel = channels[type - 1];
        if (!(channel?.receiver instanceof StreamReceiver)) throw protocolError();
        reliable = channel.config.reliable;
        await channel.receiver.read(stream);
      }
    } catch (error) {
      if (error !== STREAM_FAILED) shared.fail(error);
      else if (reliable) shared.onReset();
    } finally {
      reading--;
      onRoom();
    }
  };

  for (let next = await streams.read(); !next.done; next = await streams.read()) {
    readStream(new StreamReader(next.value));
    if (++reading >= MAX_INCOMING_STREAMS) await new Promise<void>((resolve) => (onRoom = resolve));
  }
}

export async function readDatagrams(
  datagrams: ReadableStreamDefaultReader<Uint8Array>,
  shared: SharedSession,
  channels: readonly ChannelEnd[],
): Promise<void> {
  await shared.ready;
  shared.touch();
  for (let next = await datagrams.read(); !next.done; next = await datagrams.read()) {
    try {
      for (const datagram = new Reader(next.value); datagram.remaining > 0; ) {
        const type = datagram.varint();
        const receiver = channels[Math.floor((type - FIRST_MESSAGE) / 2)]?.receiver;
        if (type < FIRST_MESSAGE) {
          shared.monitor.read(type, datagram);
          shared.flush();
        } else if (receiver instanceof DatagramReceiver) receiver.read(datagram, type % 2 === 1);
        else throw protocolError();
      }
      shared.monitor.received++;
    } catch (error) {
      shared.fail(error);
    }
  }
}
