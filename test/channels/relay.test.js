// A server that sends on what a peer has sent must not be at that peer's mercy.
import t from 'tap';
import { fromHex } from '../../dist/bytes/index.js';
import { Broadcast, openChannels } from '../../dist/channels/index.js';
import { sessionPair, settle } from '../fallback/sockets.js';

/** The client sends its text as it is, whatever the server's codec. */
function joinRoom(t, options, onmessage) {
  const { client, server } = sessionPair();
  t.teardown(() => client.close());
  const codec = options.codec && { name: 'json', encode: (data) => data, decode: (data) => data };
  const near = openChannels(client, { c: { ...options, codec } }).c;
  const far = Object.assign(openChannels(server, { c: options }).c, { onmessage });
  return { client, near, far };
}

const NOT_UTF8 = { 'Latin-1': 'e9e9e9', 'a cut character': '61e282', 'a surrogate': 'eda080', overlong: 'e08080' };

for (const [name, hex] of Object.entries(NOT_UTF8)) {
  t.test(`text that is ${name} ends the session, in a stream or in a datagram`, async (t) => {
    for (const delivery of ['ordered', 'latest']) {
      const { client, near, far } = joinRoom(t, { delivery }, t.fail);
      await near.ready;
      if (delivery === 'latest') client.sendDatagram(fromHex(`02000d${hex}`));
      else (await client.createUnidirectionalStream()).getWriter().write(fromHex(`010d${hex}`));
      for (const end of [far, near]) await t.rejects(end.closed, { code: 'ERR_CHANNEL_CODEC', channel: 'c' });
    }
  });
}

const UNSENDABLE = {
  'JSON that grows when it is written again': [`[${'1e20,'.repeat(100_000)}0]`, (value) => value],
  'JSON too deep to be written again': ['['.repeat(400_000) + ']'.repeat(400_000), (value) => [value, value]],
  'a message that fits only without its wrapping': [`"${'a'.repeat(2 ** 20 - 2)}"`, (text) => ({ text })],
  'a message that lacks what is sent on': ['{}', ({ text }) => text],
};

for (const [name, [sent, change]] of Object.entries(UNSENDABLE)) {
  t.test(`${name} ends only its sender's session`, async (t) => {
    const options = { delivery: 'ordered', codec: 'json' };
    const room = new Broadcast(options);
    const relay = (value) => room.send(change(value));
    const bystander = joinRoom(t, options, null);
    room.add(bystander.far);
    for (const onmessage of [relay, async (value) => relay(await value)]) {
      const { near, far } = joinRoom(t, options, onmessage);
      near.send(sent);
      for (const end of [far, near])
        await t.rejects(end.closed, { code: 'ERR_CHANNEL_CODEC', message: /cannot send on/ });
    }
    const heard = new Promise((resolve) => (bystander.near.onmessage = resolve));
    room.send(1);
    t.equal(await heard, '1');
  });
}

t.test('a handler that catches what send throws keeps its session', async (t) => {
  const { near, far } = joinRoom(t, { delivery: 'ordered', maxMessageSize: 4 }, (text) => {
    t.throws(() => far.send(text + text), { code: 'ERR_CHANNEL_MESSAGE_SIZE' });
  });
  near.send('abc');
  await settle();
  t.equal(far.send('open'), true);
});
