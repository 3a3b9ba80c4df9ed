// Deno's client for the WebTransport work, and for the same work on a WebSocket. It prints `ready` once its sessions
// are open, runs a round when told to, checks every byte, and prints a result.
const job = JSON.parse(Deno.args[0]);
const MESSAGE_SIZE = 200;
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
addEventListener('unhandledrejection', (event) => fail(event.reason));

async function openWebSocket(path) {
  const socket = new WebSocket(`${job.origin.replace('https', 'wss')}${path}`);
  socket.binaryType = 'arraybuffer';
  await new Promise((resolve, reject) => Object.assign(socket, { onopen: resolve, onerror: reject }));
  const pipe = { send: (bytes) => socket.send(bytes), close: () => socket.close() };
  socket.onmessage = ({ data }) => pipe.onbytes(new Uint8Array(data));
  return pipe;
}

async function openWebTransport(path, asStream) {
  const serverCertificateHashes = [{ algorithm: 'sha-256', value: Uint8Array.from(job.hash) }];
  const session = new WebTransport(`${job.origin}${path}`, { serverCertificateHashes });
  await session.ready;
  const { readable, writable } = asStream ? await session.createBidirectionalStream() : session.datagrams;
  const writer = writable.getWriter();
  const pipe = { send: (bytes) => writer.write(bytes), close: () => session.close() };
  (async () => {
    for await (const bytes of readable) pipe.onbytes(bytes);
  })();
  return pipe;
}

const open = job.webSocket ? openWebSocket : openWebTransport;

function message(number) {
  const bytes = new Uint8Array(MESSAGE_SIZE).fill(number);
  new DataView(bytes.buffer).setFloat64(0, performance.now());
  return bytes;
}

/** Checks a message, and returns its age in milliseconds. */
function ageOf(bytes) {
  if (bytes.length !== MESSAGE_SIZE || bytes[8] !== bytes.at(-1)) fail('a message changed');
  return performance.now() - new DataView(bytes.buffer, bytes.byteOffset).getFloat64(0);
}

function fail(reason) {
  console.error(reason);
  Deno.exit(1);
}

/** Keeps `window` messages under way. Lost ones are replaced after a pause. */
async function echoMessages() {
  const pipe = await open('/echo');
  return async () => {
    const delays = [];
    const { promise, resolve } = Promise.withResolvers();
    pipe.onbytes = (bytes) => (delays.push(ageOf(bytes)) < job.count ? pipe.send(message(delays.length)) : resolve());
    let seen = -1;
    const refill = () => {
      if (seen === delays.length || seen < 0) for (let i = 0; i < job.window; i++) pipe.send(message(i));
      seen = delays.length;
    };
    refill();
    const timer = setInterval(refill, 100);
    await promise;
    clearInterval(timer);
    delays.sort((a, b) => a - b);
    return { amount: job.count, p50: delays[delays.length >> 1], p99: delays[Math.floor(delays.length * 0.99)] };
  };
}

async function echoStream() {
  const pipe = await open(job.streamPath ?? '/streams', true);
  const chunk = crypto.getRandomValues(new Uint8Array(65_536));
  const { Buffer } = await import('node:buffer');
  const twice = Buffer.concat([chunk, chunk]);
  return async () => {
    let received = 0;
    let progress = Promise.withResolvers();
    pipe.onbytes = (bytes) => {
      for (let at = 0; at < bytes.length; at += chunk.length) {
        const part = bytes.subarray(at, at + chunk.length);
        const start = (received + at) % chunk.length;
        if (!twice.subarray(start, start + part.length).equals(part)) fail('the stream changed');
      }
      received += bytes.length;
      progress.resolve();
    };
    const waitFor = async (total) => {
      while (received < total) {
        progress = Promise.withResolvers();
        await progress.promise;
      }
    };
    let sent = 0;
    for (; sent < job.count; sent += chunk.length) {
      await waitFor(sent - 32 * chunk.length);
      await pipe.send(chunk);
    }
    await waitFor(sent);
    return { amount: sent / 1e6 };
  };
}

async function broadcast() {
  const pipes = [];
  while (pipes.length < job.sessions) {
    pipes.push(...(await Promise.all(Array.from({ length: 20 }, () => open('/audience')))));
  }
  const speaker = await open('/speaker');
  await sleep(300);
  return async () => {
    let delivered = 0;
    // Datagrams may be lost, the speaker's too. Only those that arrive count.
    for (let number = 0; delivered < job.count * pipes.length; number++) {
      if (number > 2 * job.count) fail(`only ${delivered} messages arrived`);
      const { promise, resolve } = Promise.withResolvers();
      const target = delivered + pipes.length;
      const onbytes = (bytes) => {
        ageOf(bytes);
        if (++delivered >= target) resolve();
      };
      for (const pipe of pipes) pipe.onbytes = onbytes;
      speaker.send(message(number));
      await Promise.race([promise, sleep(500)]);
    }
    return { amount: delivered };
  };
}

const work = await { echoMessages, echoStream, broadcast }[job.work]();
console.log('ready');
// The parent reads the server's CPU time, then creates a file for each round.
for (let round = 0; ; round++) {
  while (!(await Deno.stat(`${job.folder}/${round}`).catch(() => false))) await sleep(5);
  console.log(`round ${round} ${JSON.stringify(await work())}`);
}
