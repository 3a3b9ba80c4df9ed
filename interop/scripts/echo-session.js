// The WebTransport paths of interop/README.md on the W3C interface, for Deno's server and for ours.

export const SESSION_PATHS = ['/echo', '/open', '/close', '/drain', '/tally'];

// A stream or session that the peer gives up is no fault of this server.
const ignore = () => {};

async function echoStream({ readable, writable }, makeError) {
  const writer = writable.getWriter();
  try {
    for await (const chunk of readable) await writer.write(chunk);
    await writer.close();
  } catch (error) {
    await writer.abort(makeError((error.streamErrorCode ?? 0) + 1)).catch(ignore);
  }
}

async function tally({ readable, writable }) {
  const result = { bytes: 0, streamErrorCode: 0 };
  try {
    for await (const chunk of readable) result.bytes += chunk.length;
  } catch (error) {
    result.streamErrorCode = error.streamErrorCode;
  }
  await new Blob([JSON.stringify(result)]).stream().pipeTo(writable);
}

async function forEach(readable, action) {
  for await (const item of readable) action(item).catch(ignore);
}

/** `makeError(streamErrorCode)` gives the runtime's WebTransportError. `log` takes a line. */
export function serveSession(session, url, makeError, log) {
  session.closed.then(({ closeCode, reason }) => log(JSON.stringify({ event: 'closed', closeCode, reason })), ignore);
  if (url.pathname === '/close') {
    const info = { closeCode: Number(url.searchParams.get('code')), reason: url.searchParams.get('reason') };
    forEach(session.incomingBidirectionalStreams, async () => session.close(info)).catch(ignore);
    return;
  }
  if (url.pathname === '/tally') {
    forEach(session.incomingBidirectionalStreams, tally).catch(ignore);
    return;
  }
  if (url.pathname === '/open') session.createBidirectionalStream().then((it) => echoStream(it, makeError), ignore);
  session.datagrams.readable.pipeTo(session.datagrams.writable).catch(ignore);
  forEach(session.incomingBidirectionalStreams, (stream) => echoStream(stream, makeError)).catch(ignore);
  forEach(session.incomingUnidirectionalStreams, async (readable) => {
    await echoStream({ readable, writable: await session.createUnidirectionalStream() }, makeError);
  }).catch(ignore);
}
