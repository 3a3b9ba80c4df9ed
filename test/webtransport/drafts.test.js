// The default drafts, and what draft 17 changed. Sections are those of draft-ietf-webtrans-http3-17.
import t from 'tap';
import { resolveServiceConfig } from '../../dist/node/webtransport/options.js';
import { CAPSULE, CODE, link, SETTING, sessionPair, varints } from './support.js';

const FLOW = { maxData: 1000, maxUni: 2, maxBidi: 2 };
const [H3_FRAME_UNEXPECTED, H3_FRAME_ERROR] = [0x105, 0x106];

function accepted(clientSettings) {
  const ends = link({ clientSettings });
  const script = ends.client.request({ protocol: 'webtransport-h3' });
  ends.network.runUntil(() => script.status);
  return { ...ends, script };
}

t.test('§7.1: a default server speaks the newest draft of each client', async (t) => {
  for (const [drafts, draft] of [
    [[2, 7, 14, 16, 17], 17],
    [[2, 16], 16],
    [[2, 7, 14], 7],
    [[2], 2],
  ]) {
    const { client } = await sessionPair({ client: { drafts } });
    t.equal(client.terms.draft, draft);
  }
  t.equal(accepted({ draft16: 1 }).script.status, 200, 'also with one that has no flow control, as webtransport-go');
  t.equal(link({ clientSettings: { draft17: 1 } }).client.h3.peerSettings.get(SETTING.draft17), 1);
});

t.test('§3.1: SETTINGS_WT_ENABLED above 1 is H3_SETTINGS_ERROR', async (t) => {
  t.equal(link({ serverSettings: { draft17: 2 } }).client.h3.quic.closeReason.code, CODE.settingsError);
});

t.test('§4.3: a misplaced stream signal is H3_FRAME_UNEXPECTED, and was H3_FRAME_ERROR', async (t) => {
  for (const [settings, code] of [
    [{ draft16: 1, draft17: 1 }, H3_FRAME_UNEXPECTED],
    [{ draft16: 1 }, H3_FRAME_ERROR],
  ]) {
    const { network, client, script } = accepted(settings);
    script.exchange.stream.write(varints(0x41, 0));
    t.equal(network.runUntil(() => client.quic.closeReason).code, code);
  }
});

t.test('§5.6.2, §5.6.4: the first capsule must exceed the initial limit, which draft 16 did not ask', async (t) => {
  for (const [name, initial] of Object.entries(FLOW)) {
    const outcome = (draft, value) => {
      const { network, script } = accepted({ [draft]: 1, ...FLOW });
      script.send(CAPSULE[name], varints(value));
      network.run(100);
      return script.failure?.code;
    };
    t.equal(outcome('draft17', initial), CODE.flowControl, name);
    t.equal(outcome('draft17', initial + 1), undefined);
    t.equal(outcome('draft16', initial), undefined);
  }
});

t.test("a session's default limits rise with those of the connection", async (t) => {
  const limits = (options, quic) => resolveServiceConfig(options, quic).wire;
  const roomy = { maxBidirectionalStreams: 5000, maxConnectionWindow: 2 ** 26 };
  t.has(limits({}), { maxStreamsPerSession: 100, sessionWindow: 2 ** 23 });
  t.has(limits({}, roomy), { maxStreamsPerSession: 5000, sessionWindow: 2 ** 26 });
  t.has(limits({ maxStreamsPerSession: 3 }, roomy), { maxStreamsPerSession: 3 });
  t.has(limits({}, { maxStreamWindow: 'large' }), { sessionWindow: 2 ** 23 }, "a bad one is for QUIC's check to name");
  t.throws(() => limits({ drafts: [2, 7], sessionWindow: 1000 }), /"webTransport.sessionWindow" needs draft 14/);
});
