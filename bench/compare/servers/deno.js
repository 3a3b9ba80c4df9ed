// The WebTransport work on Deno.
const { port, keyFile, certFile } = JSON.parse(Deno.args[0]);
const listener = new Deno.QuicEndpoint({ hostname: '127.0.0.1', port }).listen({
  cert: Deno.readTextFileSync(certFile),
  key: Deno.readTextFileSync(keyFile),
  alpnProtocols: ['h3'],
});
const audience = new Set();
const ignore = () => {};
addEventListener('unhandledrejection', (event) => event.preventDefault());

async function serve(incoming) {
  const session = await Deno.upgradeWebTransport(await incoming.accept());
  await session.ready;
  const { pathname } = new URL(session.url);
  if (pathname === '/audience') {
    const writer = session.datagrams.writable.getWriter();
    audience.add(writer);
    session.closed.catch(ignore).then(() => audience.delete(writer));
  } else if (pathname === '/speaker') {
    for await (const bytes of session.datagrams.readable) {
      for (const writer of audience) writer.write(bytes).catch(ignore);
    }
  } else if (pathname === '/streams') {
    for await (const { readable, writable } of session.incomingBidirectionalStreams) {
      readable.pipeTo(writable).catch(ignore);
    }
  } else await session.datagrams.readable.pipeTo(session.datagrams.writable);
}

console.log(`listening ${Deno.pid}`);
for (;;) serve(await listener.incoming()).catch(ignore);
