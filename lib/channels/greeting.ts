import { decodeValidUtf8, encodeUtf8, Writer } from '../bytes/index.js';
import { channelError, invalidArgument, protocolError } from './errors.js';
import { MAX_CHANNELS, MAX_LAYOUT_SIZE } from './limits.js';
import type { SharedSession } from './shared-session.js';
import type { StreamReader } from './stream-reader.js';
import { GREETING, VERSION } from './wire.js';

/** Above every channel's order, which is twice a 32-bit priority. */
const GREETING_ORDER = 2 ** 32;

/** A layout as it goes on the wire. */
export type Signatures = [name: string, signature: string][];

export function encodeGreeting(signatures: Signatures): Uint8Array {
  const layout = encodeUtf8(JSON.stringify(signatures));
  if (signatures.length > MAX_CHANNELS || layout.length > MAX_LAYOUT_SIZE) {
    throw invalidArgument(`A layout takes up to ${MAX_CHANNELS} channels, with short names`);
  }
  return new Writer().varint(GREETING).varint(VERSION).varint(layout.length).bytes(layout).finish();
}

export async function sendGreeting(shared: SharedSession, greeting: Uint8Array): Promise<void> {
  const writer = (await shared.openStream(GREETING_ORDER)).getWriter();
  await writer.write(greeting);
  await writer.close();
}

/** Reads the rest of the peer's greeting, and throws unless it matches. The errors read the same from both ends. */
export async function checkGreeting(stream: StreamReader, signatures: Signatures): Promise<void> {
  const differs = (name: string | undefined, subject: string, ours: unknown, theirs: unknown): Error =>
    channelError('ERR_CHANNEL_LAYOUT', name, `${subject} ${ours} on one end and ${theirs} on the other`);
  const version = await stream.varint();
  if (version !== VERSION) throw differs(undefined, 'The version is', VERSION, version);
  const size = await stream.varint();
  if (size > MAX_LAYOUT_SIZE) throw protocolError();
  const ours = new Map(signatures);
  const theirs = new Map<string, string>(JSON.parse(decodeValidUtf8(await stream.bytes(size))));
  for (const name of [...ours.keys(), ...theirs.keys()]) {
    const [here = 'missing', there = 'missing'] = [ours.get(name), theirs.get(name)];
    if (here !== there) throw differs(name, 'is', here, there);
  }
  if (await stream.more()) throw protocolError();
}
