// `stayConnected`, on sessions in memory.
import t from 'tap';
import { openChannels, stayConnected } from '../../dist/channels/index.js';
import { sessionPair, settle, until } from '../fallback/sockets.js';

const LAYOUT = { chat: { delivery: 'ordered' } };
const QUICK = { minDelay: 1, maxDelay: 4 };
const refusal = (statusCode) => new Error(`Refused with ${statusCode}`, { cause: { statusCode } });

/** A session as a browser has it: without `draining`. */
function pageSession(session) {
  return Object.defineProperty(session, 'draining', { value: undefined });
}

/** `plan` says what each try meets: an error to throw, or a function to call in place of `accept`. */
function start(t, plan = [], options = QUICK) {
  const [visits, events] = [[], []];
  const accept = (layout = LAYOUT) => {
    const pair = sessionPair();
    const draining = new Promise((resolve) => (pair.drain = resolve));
    const { chat } = openChannels(Object.defineProperty(pair.server, 'draining', { value: draining }), layout);
    const heard = [];
    chat.onmessage = (text) => heard.push(text);
    visits.push({ ...pair, chat, heard });
    return pageSession(pair.client);
  };
  const open = async (signal) => {
    const step = plan.shift();
    if (step instanceof Error) throw step;
    return step ? step(accept, signal) : accept();
  };
  const client = stayConnected(open, LAYOUT, options);
  t.teardown(() => client.close());
  client.onopen = () => events.push('open');
  client.onclose = ({ code, cause }) => events.push(`close ${cause?.code ?? code}`);
  client.onerror = ({ code, message }) => events.push(`error ${code ?? message}`);
  const after = (count) => until(() => events.length >= count).then(() => events);
  return { client, visits, events, after };
}

t.test('it comes back after failed tries, a close and a lost connection', async (t) => {
  const { client, visits, after } = start(t, [new TypeError('fetch failed'), refusal(503), refusal(429)]);
  t.same([client.channels, client.session], [null, null]);
  t.same(await after(4), ['error fetch failed', 'error Refused with 503', 'error Refused with 429', 'open']);
  t.equal(client.session, visits[0].client);

  const closing = new Promise((resolve) => {
    const { onclose } = client;
    client.onclose = (error) => resolve([error, client.channels, onclose(error)]);
  });
  visits[0].server.close({ closeCode: 7, reason: 'bye' });
  t.match(await closing, [{ code: 'ERR_CHANNEL_CLOSED', closeCode: 7, message: 'bye' }, null]);
  await after(6);
  visits[1].serverSocket.close(1006);
  t.same((await after(8)).slice(6), ['close ERR_WEBTRANSPORT_CONNECTION_LOST', 'open']);
  client.channels.chat.send('back');
  await until(() => visits[2].heard.length === 1);
});

t.test('the delays double up to maxDelay, less a random part, also if each session ends at once', async (t) => {
  const delays = [];
  const real = setTimeout;
  t.capture(Math, 'random', () => (delays.length % 2 ? 1 : 0));
  t.capture(globalThis, 'setTimeout', (callback, delay) => {
    const isBackoff = delay >= 500_000;
    if (isBackoff) delays.push(delay / 1e6);
    return real(callback, isBackoff ? 0 : delay);
  });
  const failure = new Error('down');
  const { client, after } = start(t, [failure, failure], { minDelay: 1e6, maxDelay: 1e7 });
  client.onopen = (_, session) => session.close();
  await after(6);
  t.same(delays.slice(0, 6), [0.5, 2, 2, 8, 5, 10]);
});

for (const [name, step, expected] of [
  ['a refusal', refusal(401), { cause: { statusCode: 401 } }],
  ['another layout', (accept) => accept({ chat: { delivery: 'latest' } }), { code: 'ERR_CHANNEL_LAYOUT' }],
  ['a function that returns no session', () => undefined, { code: 'ERR_INVALID_ARG_VALUE' }],
]) {
  t.test(`${name} stops it`, async (t) => {
    const plan = [step, () => t.fail('tried again')];
    const { client, after } = start(t, plan);
    await after(1);
    await new Promise((resolve) => setTimeout(resolve, 20));
    await t.rejects(client.closed, expected);
    t.equal(plan.length, 1);
  });
}

t.test('close() and the signal stop it, at any point', async (t) => {
  const open = start(t);
  await open.after(1);
  open.client.close({ closeCode: 3, reason: 'done' });
  t.same(await open.visits[0].server.closed, { closeCode: 3, reason: 'done' });

  const controller = new AbortController();
  const slow = (accept, signal) => new Promise((resolve) => signal.addEventListener('abort', () => resolve(accept())));
  const trying = start(t, [slow], { ...QUICK, signal: controller.signal });
  controller.abort();
  await t.resolves(trying.visits[0].server.closed, 'a session that comes too late is closed');

  const waiting = start(t, [new Error('down')]);
  waiting.client.onerror = () => waiting.client.close();
  const never = start(t, [], { signal: AbortSignal.abort() });
  const all = [open, trying, waiting, never];
  await Promise.all(all.map(({ client }) => client.closed));
  await new Promise((resolve) => setTimeout(resolve, 20));
  t.same(
    all.map(({ events, visits }) => [events.join(), visits.length]),
    [
      ['open', 1],
      ['', 1],
      ['', 0],
      ['', 0],
    ],
  );
});

t.test('a try that hangs is given up, also one whose server never opens its channels', async (t) => {
  const { client: mute, server } = sessionPair();
  const { after } = start(t, [() => new Promise(() => {}), () => mute], { ...QUICK, connectTimeout: 30 });
  t.same((await after(2)).slice(0, 2), ['error ERR_CHANNEL_TIMEOUT', 'error ERR_CHANNEL_TIMEOUT']);
  await t.resolves(server.closed);
});

t.test('a quiet server is kept, and a silent one is left', async (t) => {
  const { visits, events, after } = start(t, [], { ...QUICK, silenceTimeout: 80 });
  await after(1);
  await new Promise((resolve) => setTimeout(resolve, 200));
  t.same(events, ['open']);
  visits[0].serverSocket.send = () => {};
  t.same(await after(3), ['open', 'close ERR_CHANNEL_TIMEOUT', 'open']);
});

t.test('when the server drains, the old session serves until a new one is open, and loses nothing', async (t) => {
  const plan = [undefined, refusal(503), refusal(503)];
  const { client, visits, events, after } = start(t, plan, { ...QUICK, silenceTimeout: 400 });
  await after(1);
  let sent = 0;
  const talk = () => client.channels.chat.send(`${sent++}`);
  const talking = setInterval(talk, 1);
  t.teardown(() => clearInterval(talking));
  visits[0].drain();
  t.same(await visits[0].server.closed, { closeCode: 0, reason: '' });
  clearInterval(talking);
  await settle();
  t.same(events, ['open', 'error Refused with 503', 'error Refused with 503', 'open']);
  t.same(
    visits.flatMap(({ heard }) => heard),
    Array.from({ length: sent }, (_, i) => `${i}`),
  );
});

t.test('a bad argument gets an error that names it', async (t) => {
  const open = () => t.fail('called');
  t.throws(() => stayConnected('https://localhost/', LAYOUT), /takes a function/);
  t.throws(() => stayConnected(open, {}), /with a channel/);
  t.throws(() => stayConnected(open, { chat: { delivery: 'fast' } }), /"delivery"/);
  for (const options of [{ minDelay: 0 }, { maxDelay: '5' }, { silenceTimeout: Infinity }, { retries: 3 }]) {
    t.throws(() => stayConnected(open, LAYOUT, options), {
      code: 'ERR_INVALID_ARG_VALUE',
      message: `"${Object.keys(options)}"`,
    });
  }
});
