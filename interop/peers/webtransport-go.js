import { lockedVersion, startWebTransportGo } from '../launch/index.js';
import { builtClient, builtServer, QUIC_GO_LACKS, QUIC_GO_SERVER_LACKS } from '../matrix/shared.js';

const COMMON = { ...QUIC_GO_LACKS, http: "webtransport-go's HTTP/3 is quic-go, which has a column of its own" };

export default {
  title: 'webtransport-go',
  version: () => `${lockedVersion('webtransport-go')}, on quic-go ${lockedVersion('quic-go')}`,
  client: { program: 'go-peer', drafts: [16], session: builtClient('go-peer', 'session-client'), unsupported: COMMON },
  server: {
    drafts: [2, 14, 16],
    program: 'go-peer',
    start: builtServer(startWebTransportGo),
    unsupported: { ...COMMON, ...QUIC_GO_SERVER_LACKS },
  },
};
