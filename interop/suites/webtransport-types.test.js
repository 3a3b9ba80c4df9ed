// Compiles programs against the published types, with the DOM's types and without them.
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import t from 'tap';
import { scratchFolder } from '../launch/index.js';

const root = join(import.meta.dirname, '..', '..');
/** The project's own compiler, not whichever one a peer's package has brought along. */
const ts = createRequire(join(root, 'package.json'))('typescript');

const SERVER = `
import { createServer, WebTransport as Client, WebTransportError as Failure, type WebTransportSession } from 'quillon';

export type { WebTransportHash, WebTransportSendStreamOptions, WebTransportDatagramStats } from 'quillon';
export type { WebTransportReceiveStream } from 'quillon/fallback';
import { connect } from 'quillon/fallback';

async function echo(session: WebTransportSession): Promise<void> {
  session.ondatagram = (bytes) => session.sendDatagram(bytes);
  const { value } = await session.incomingBidirectionalStreams.getReader().read();
  await value?.readable.pipeTo(value.writable);
  const chunk: Uint8Array | undefined = (await value?.readable.getReader().read())?.value;
  await value?.readable.getReader({ mode: 'byob' }).read(new Uint8Array(chunk?.length ?? 1));
  const writer = (await session.createUnidirectionalStream({ sendGroup: session.createSendGroup() })).getWriter();
  await writer.atomicWrite(Buffer.from('x'));
  await writer.abort(new Failure('', { streamErrorCode: 1 }));
  // @ts-expect-error: text is not a chunk
  await writer.write('text');
}
const server = createServer({ webTransport: { allowedOrigins: ['https://example.com'], drafts: [2, 16] } });
server.on('webtransport', (request) => echo(request.accept({ protocol: request.protocols[0] })));
await echo(await connect('https://localhost', { ca: 'pem' }));
await echo(new Client('https://localhost', { ca: 'pem', protocols: ['a'], headers: { a: 'b' } }));
`;

const SHARED_WITH_A_PAGE = `
declare const options: WebTransportOptions;
export const client: WebTransport = new Client('https://localhost', options);
export const error: WebTransportError = new Failure();
server.on('webtransport', (request) => {
  const session: WebTransport = request.accept();
  session.close();
  request.accept().ondatagram = (bytes) => new Blob([bytes]);
});
`;

const PAGE = `
import { Broadcast, type Channel, type ChannelOf, json, type MessageInfo, openChannels } from 'quillon/channels';
import { connect, type WebTransportSendStream, type WebTransportSendStreamStats } from 'quillon/fallback';

const session = await connect('https://localhost', { fallbackDelay: undefined });
export const standard: WebTransport = session;
// @ts-expect-error: a browser's own session lacks what Node's has besides the standard
session.sendDatagram(new Uint8Array(1));
const { readable, writable } = await session.createBidirectionalStream();
export const text: ReadableStream<string> = readable.pipeThrough(new TextDecoderStream());
const sending: WebTransportSendStream = writable;
export const stats: WebTransportSendStreamStats = await sending.getStats();

const layout = { file: { delivery: 'ordered' } } as const;
const file: ChannelOf<typeof layout.file> = openChannels(new WebTransport('https://localhost'), layout).file;
file.onmessage = (message, _info: MessageInfo) => new Blob([message]);
export const plain: Channel = openChannels(session, layout).file;
plain.send(new DataView(new ArrayBuffer(1)));
export const typed: Channel<number> = openChannels(session, { n: { delivery: 'latest', codec: json<number>() } }).n;
new Broadcast(layout.file).add(file);
`;

const RECONNECTING_PAGE = `
import { Broadcast, type Channel, delivered, json, type Layout, openChannels, stayConnected } from 'quillon/channels';
import { connect, WebTransportError } from 'quillon/fallback';

const layout = {
  file: { delivery: 'ordered' },
  any: { delivery: 'ordered', codec: 'json' },
  cursors: { delivery: 'latest', keyBy: 'id', codec: json<{ id: number }>() },
};
const serverCertificateHashes = [{ algorithm: 'sha-256', value: [1] }];
const client = stayConnected((signal) => connect('/', { signal, serverCertificateHashes }), layout);
client.onopen = async ({ file, any, cursors }, session) => {
  const plain: Channel = file;
  any.send({ reliability: session.reliability });
  cursors.onmessage = ({ id }) => new Broadcast(layout.cursors).send({ id: id + 1 }, { except: cursors });
  // @ts-expect-error: the codec's type holds
  cursors.send({ id: 'a' });
  const isThere: boolean = await delivered(plain);
};
client.onerror = (error) => {
  if (!(error instanceof WebTransportError)) return;
  const why: [string?, number?] = [error.cause?.code, error.cause?.statusCode];
};
export const session: WebTransport | null = stayConnected(() => new WebTransport('/'), layout).session;

declare const some: WebTransport;
export const generic = <L extends Layout>(given: L) => openChannels(some, given);
// @ts-expect-error: where the text is known, it is checked
openChannels(some, { a: { delivery: 'orderd' } });
// @ts-expect-error: likewise
new Broadcast({ delivery: 'ordered', codec: 'xml' });
// @ts-expect-error: the layout has no such channel
openChannels(some, layout).other;
`;

function errorsOf(source, lib, options) {
  const folder = scratchFolder('types');
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules', 'quillon'));
  const file = join(folder, 'main.mts');
  writeFileSync(file, source);
  const program = ts.createProgram([file], {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.NodeNext,
    typeRoots: [join(root, 'node_modules', '@types')],
    types: ['node'],
    lib: lib.map((name) => `lib.${name}.d.ts`),
    ...options,
  });
  return ts.getPreEmitDiagnostics(program).map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'));
}

t.same(errorsOf(SERVER, ['es2023']), [], 'a Node program needs no DOM types');
t.same(
  errorsOf(SERVER + SHARED_WITH_A_PAGE, ['es2023', 'dom']),
  [],
  "a session is assignable to the DOM's WebTransport",
);
const bundled = { module: ts.ModuleKind.ESNext, moduleResolution: ts.ModuleResolutionKind.Bundler };
t.same(
  errorsOf(PAGE, ['es2023', 'dom'], { ...bundled, types: [], skipLibCheck: false }),
  [],
  'a page needs no Node types',
);
t.same(errorsOf(RECONNECTING_PAGE, ['es2023', 'dom'], { ...bundled, types: [] }), [], 'a layout needs no `as const`');
