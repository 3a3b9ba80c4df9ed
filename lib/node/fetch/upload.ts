import type { ClientRequest } from 'node:http';
import { Readable } from 'node:stream';
import { isAnyArrayBuffer } from 'node:util/types';
import { undiciError } from './errors.js';

type Piece = string | Uint8Array;

interface Content {
  readonly pieces: Iterable<Piece> | AsyncIterable<Piece>;
  readonly length?: number;
  readonly type?: string | null;
}

export interface UploadObserver {
  /** Whether the rest of the body is no longer wanted. */
  readonly settled: boolean;
  onBodySent(chunk: Uint8Array): void;
}

/** Without a body these get `content-length: 0`, and other methods no such field. */
const METHODS_WITH_CONTENT = new Set(['POST', 'PUT', 'PATCH', 'QUERY', 'PROPFIND', 'PROPPATCH']);

function bytesOf(body: unknown): Uint8Array | undefined {
  if (typeof body === 'string') return Buffer.from(body);
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength);
  return isAnyArrayBuffer(body) ? new Uint8Array(body) : undefined;
}

/** The platform encodes a form, but only one of its own class, and tells its length only once that is done. */
async function contentOfForm(given: FormData): Promise<Content> {
  const form = new FormData();
  for (const [name, value] of given) form.append(name, value);
  const encoded = new Response(form);
  const bytes = new Uint8Array(await encoded.arrayBuffer());
  return { pieces: [bytes], length: bytes.length, type: encoded.headers.get('content-type') };
}

async function contentOf(body: unknown): Promise<Content> {
  const bytes = bytesOf(body ?? '');
  if (bytes) return { pieces: [bytes], length: bytes.length };
  const source: object = Object(body);
  const kind: unknown = Reflect.get(source, Symbol.toStringTag);
  if (kind === 'FormData') return contentOfForm(source as FormData);
  if (kind === 'Blob' || kind === 'File') {
    const blob = source as Blob;
    return { pieces: blob.stream(), length: blob.size, type: blob.type };
  }
  if (Symbol.asyncIterator in source || Symbol.iterator in source) return { pieces: source as Iterable<Piece> };
  if ('pipe' in source) return { pieces: new Readable().wrap(source as NodeJS.ReadableStream) };
  throw undiciError(
    'UND_ERR_INVALID_ARG',
    '"body" must be a string, bytes, a Blob, a FormData, a stream or an iterable',
  );
}

function drained(req: ClientRequest): Promise<void> {
  return new Promise((resolve) => {
    function done(): void {
      req.off('drain', done).off('close', done);
      resolve();
    }
    req.on('drain', done).on('close', done);
  });
}

function lengthMismatch(declared: number): Error {
  const message = `The request's body does not have its content-length of ${declared}`;
  return undiciError('UND_ERR_REQ_CONTENT_LENGTH_MISMATCH', message);
}

/** Sends `body` as fast as the server takes it, framed as undici would, and ends the request. */
export async function upload(req: ClientRequest, body: unknown, observer: UploadObserver): Promise<void> {
  const { pieces, length: known, type } = await contentOf(body);
  const declared = req.hasHeader('content-length') ? Number(req.getHeader('content-length')) : undefined;
  // As in undici, the length of a body that is empty or missing simply replaces the declared one.
  if (known && declared !== undefined && known !== declared) throw lengthMismatch(declared);
  const length = known ?? declared;
  if (type && !req.hasHeader('content-type')) req.setHeader('content-type', type);
  // The framing goes last, because Node changes the bytes of a Content-Disposition that follows a length.
  req.removeHeader('content-length');
  req.useChunkedEncodingByDefault = false;

  let sent = 0;
  for await (const piece of pieces) {
    if (observer.settled) return;
    const chunk = typeof piece === 'string' ? Buffer.from(piece) : piece;
    if (chunk.length === 0) continue;
    if (length !== undefined && sent + chunk.length > length) throw lengthMismatch(length);
    if (sent === 0) req.setHeader(length ? 'content-length' : 'transfer-encoding', length ?? 'chunked');
    sent += chunk.length;
    const hasRoom = req.write(chunk);
    observer.onBodySent(chunk);
    if (!hasRoom && sent !== length && !req.destroyed) await drained(req);
  }
  if (observer.settled) return;
  if (length !== undefined && sent !== length) throw lengthMismatch(length);
  if (sent === 0 && METHODS_WITH_CONTENT.has(req.method)) req.setHeader('content-length', 0);
  req.end();
}
