import { lockedVersion, startWtransport } from '../launch/index.js';
import { because, builtClient, builtServer } from '../matrix/shared.js';

const COMMON = {
  http: 'wtransport has HTTP/3 only for WebTransport',
  'post-quantum': "wtransport's default cryptography, ring, has no ML-KEM",
  'wt-pooling': 'wtransport has one session on a connection',
  ...because('quinn has only v1', 'v2', 'v2-first', 'v2-key-update', 'version-negotiation'),
};
const NO_CLOSE_CAPSULE = "wtransport closes the connection instead of sending WT_CLOSE_SESSION (the drafts' §6)";

export default {
  title: 'wtransport',
  version: () => `${lockedVersion('wtransport')}, on quinn ${lockedVersion('quinn')}`,
  client: {
    program: 'wtransport-peer',
    drafts: [2, 7],
    groupWithoutShare: 'P-256',
    session: builtClient('wtransport-peer', 'client'),
    unsupported: {
      ...COMMON,
      'version-refusal': 'quinn has only v1',
      migration: "wtransport's client has no way to change its socket",
      'preferred-address': "quinn's client follows no preferred address",
      'wt-protocol': "wtransport's client shows no response headers",
      'wt-close-client': NO_CLOSE_CAPSULE,
    },
  },
  server: {
    program: 'wtransport-peer',
    drafts: [2, 7],
    start: builtServer(startWtransport),
    unsupported: {
      ...COMMON,
      'wt-close-server': NO_CLOSE_CAPSULE,
      'wt-drain': 'wtransport has no way to send a capsule',
    },
  },
};
