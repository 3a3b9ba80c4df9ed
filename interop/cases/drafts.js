// The drafts of WebTransport, and what the newer ones add. Sections are those of draft-ietf-webtrans-http3-16.
import { otherEnd } from '../wire/connection.js';
import { announcedDrafts, Capsule, capsules, sessionStreams, upgradeToken } from '../wire/sessions.js';
import { both, count, KB } from './common.js';

const INITIAL_MAX_DATA = 0x2b61;
const INITIAL_MAX_STREAMS_BIDI = 0x2b65;
const SMALL_LIMITS = { sessionWindow: 20 * KB, maxStreamsPerSession: 3 };
const ONE_ECHO = { scenario: 'bidirectional', files: [100 * KB] };
/** Long enough that a sender reaches its limit before the next one arrives. */
const DELAYED = { delay: 20 };

const needsDraft = (least, reason) => (halves) => halves.some(({ drafts }) => Math.max(...drafts) < least) && reason;
const NEEDS_FLOW_CONTROL = needsDraft(14, 'The peer speaks no draft with session flow control');

/** §7.1, and the token that goes with the draft. */
function chose(draft, connection) {
  const theirs = announcedDrafts(connection, 'server');
  const newest = announcedDrafts(connection, 'client').find((each) => theirs.includes(each));
  return newest === draft && upgradeToken(connection) === (draft >= 16 ? 'webtransport-h3' : 'webtransport');
}

function draftCase(draft) {
  const number = String(draft).padStart(2, '0');
  return {
    name: `wt-draft-${number}`,
    title: `WebTransport: draft ${number}`,
    whyNot: (halves) => halves.some(({ drafts }) => !drafts.includes(draft)) && 'The peer does not speak this draft',
    work: ONE_ECHO,
    quillon: { drafts: [draft] },
    // In draft 14 webtransport-go's server announces flow control, but gives credit only if it has limits.
    server: draft === 14 ? SMALL_LIMITS : {},
    evidence: {
      'it was the newest in both SETTINGS, and the request had its `:protocol`': ({ connection }) =>
        chose(draft, connection),
    },
    off: { quillon: { drafts: [draft === 2 ? 7 : 2] } },
  };
}

/** `used` gives how much of the limit a list of STREAM frames takes. `limit` has the setting and the two capsules. */
function flowEvidence({ setting, max, blocked }, used) {
  const initialLimit = (connection, from) => connection.settings(otherEnd(from)).get(setting);
  const waitedAndWentOn = (connection, from) => {
    const limits = [initialLimit(connection, from), ...capsules(connection, otherEnd(from), max)];
    const total = used(connection, connection.frames(from, 'STREAM'));
    return capsules(connection, from, blocked).some((limit) => limits.includes(limit) && limit < total);
  };
  const keptLimits = (connection, from) =>
    connection.frames(from, 'STREAM').every(({ packet }, index, frames) => {
      const raised = capsules(connection, otherEnd(from), max, packet.datagram.arrivedAt);
      return used(connection, frames.slice(0, index + 1)) <= Math.max(initialLimit(connection, from), ...raised);
    });
  return {
    'a capsule said that the client was blocked at a limit, which it later passed': ({ connection }) =>
      waitedAndWentOn(connection, 'client'),
    'neither end passed a limit before a capsule had raised it': ({ connection }) =>
      ['client', 'server'].every((from) => keptLimits(connection, from)),
  };
}

/** The end of each of the session's streams in these frames, not counting the client's header. */
function bodySizes(streams, frames) {
  const sizes = new Map();
  for (const { id, offset, data, packet } of frames.filter((frame) => streams.has(frame.id))) {
    const header = packet.from === 'client' ? streams.get(id).headerSize : 0;
    sizes.set(id, Math.max(sizes.get(id) ?? 0, offset + data.length - header));
  }
  return [...sizes.values()];
}

const bytesUsed = (connection, frames) =>
  bodySizes(sessionStreams(connection), frames).reduce((sum, size) => sum + size, 0);
const streamsUsed = (connection, frames) =>
  bodySizes(
    sessionStreams(connection),
    frames.filter(({ packet }) => packet.from === 'client'),
  ).length;

function resetReliably({ connection, work }) {
  const streams = sessionStreams(connection);
  return connection.frames('client', 'RESET_STREAM_AT').some(({ id, reliableSize }) => {
    const sent = connection.streams('client').get(id);
    return reliableSize === streams.get(id)?.headerSize + work.expected.bytes && sent.length >= reliableSize;
  });
}

function wentOnAfterDrain({ connection }) {
  const last = Math.max(...sessionStreams(connection).keys());
  const { packet } = connection.frames('client', 'STREAM').find(({ id }) => id === last);
  return capsules(connection, 'server', Capsule.drain, packet.datagram.arrivedAt).length > 0;
}

const resetWork = (files) => ({
  scenario: 'resetAtOnce',
  path: '/tally',
  files,
  code: 41,
  expected: { bytes: files[0] ?? 0, streamErrorCode: 41 },
});

export const DRAFT_CASES = [
  {
    name: 'wt-defaults',
    title: 'WebTransport: the draft, with default settings on both ends',
    work: ONE_ECHO,
    evidence: {
      "the peer's newest draft was chosen": ({ connection, ours }) =>
        chose(announcedDrafts(connection, otherEnd(ours))[0], connection),
    },
    off: { quillon: { drafts: [17] } },
  },
  ...[2, 7, 14, 16].map(draftCase),
  {
    name: 'wt-flow-data',
    title: "WebTransport: a session's limit on data",
    whyNot: NEEDS_FLOW_CONTROL,
    work: { scenario: 'bidirectional', files: count(2, 50 * KB) },
    ...both(SMALL_LIMITS),
    network: DELAYED,
    evidence: flowEvidence(
      { setting: INITIAL_MAX_DATA, max: Capsule.maxData, blocked: Capsule.dataBlocked },
      bytesUsed,
    ),
    off: both({ ...SMALL_LIMITS, sessionWindow: 1000 * KB }),
  },
  {
    name: 'wt-flow-streams',
    title: "WebTransport: a session's limit on streams",
    whyNot: NEEDS_FLOW_CONTROL,
    work: { scenario: 'bidirectional', files: count(20, 100) },
    ...both(SMALL_LIMITS),
    network: DELAYED,
    evidence: flowEvidence(
      { setting: INITIAL_MAX_STREAMS_BIDI, max: Capsule.maxStreams, blocked: Capsule.streamsBlocked },
      streamsUsed,
    ),
    off: both({ ...SMALL_LIMITS, maxStreamsPerSession: 50 }),
  },
  {
    name: 'wt-reliable-reset',
    title: 'WebTransport: a stream that is reset before it has left',
    whyNot: needsDraft(16, 'The peer has no RESET_STREAM_AT'),
    // webtransport-go has no call that commits bytes, so its client delivers only the stream's header.
    work: resetWork([]),
    forOurClient: { work: resetWork([40 * KB]) },
    network: DELAYED,
    evidence: { 'RESET_STREAM_AT covered the header and the committed bytes, and they were sent': resetReliably },
    // Without a code the client ends the stream.
    off: { work: { ...resetWork([]), code: 0, expected: { bytes: 0, streamErrorCode: 0 } } },
  },
  {
    name: 'wt-drain',
    title: 'WebTransport: a session that is asked to end goes on working',
    work: { scenario: 'drain', path: '/drain', files: [100 * KB] },
    evidence: { 'the last stream began after WT_DRAIN_SESSION had arrived': wentOnAfterDrain },
    off: { work: ONE_ECHO },
  },
  {
    name: 'wt-pooling',
    title: 'WebTransport: three sessions on one connection',
    work: { scenario: 'pooled', files: count(3, 100 * KB) },
    // §5.1: in the newer drafts, sharing needs flow control.
    ...both(SMALL_LIMITS),
    evidence: {
      'the streams of one connection named three sessions': ({ connection }) =>
        new Set([...sessionStreams(connection).values()].map(({ sessionId }) => sessionId)).size === 3,
    },
    off: { work: { scenario: 'bidirectional', files: count(3, 100 * KB) } },
  },
].map((testCase) => ({ ...testCase, needs: 'webtransport' }));
