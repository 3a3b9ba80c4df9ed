// Deno's WebTransport server. Its one argument is a JSON object.
import { serveSession } from './echo-session.js';

const job = JSON.parse(Deno.args[0]);
const makeError = (streamErrorCode) => new WebTransportError('reset', { streamErrorCode });

const listener = new Deno.QuicEndpoint({ hostname: job.host, port: job.port }).listen({
  cert: Deno.readTextFileSync(job.certFile),
  key: Deno.readTextFileSync(job.keyFile),
  alpnProtocols: ['h3'],
});

async function accept(incoming) {
  const session = await Deno.upgradeWebTransport(await incoming.accept());
  await session.ready;
  serveSession(session, new URL(session.url), makeError, console.log);
}

// Deno's own session code leaves rejections unhandled when a client goes away.
addEventListener('unhandledrejection', (event) => {
  event.preventDefault();
  console.error(`unhandled: ${event.reason}`);
});

for (;;) accept(await listener.incoming()).catch((error) => console.error(String(error)));
