import { lockedVersion, startQuicGo } from '../launch/index.js';
import { builtClient, builtServer, QUIC_GO_LACKS, QUIC_GO_SERVER_LACKS } from '../matrix/shared.js';

const COMMON = {
  ...QUIC_GO_LACKS,
  webtransport: "quic-go's WebTransport is webtransport-go, which has a column of its own",
  qpack: "quic-go's QPACK has no dynamic table",
};

export default {
  title: 'quic-go',
  version: () => lockedVersion('quic-go'),
  client: {
    program: 'go-peer',
    fetch: builtClient('go-peer', 'http-client'),
    plays: ['slow-reader', 'restart'],
    unsupported: { ...COMMON, 'alt-svc': 'quic-go has no TCP' },
  },
  server: {
    program: 'go-peer',
    start: builtServer(startQuicGo),
    plays: ['early-answer', 'slow-reader', 'restart'],
    unsupported: {
      ...COMMON,
      ...QUIC_GO_SERVER_LACKS,
      'queued-uploads':
        "In quic-go, unread uploads take the connection's whole window, and the one that is read stalls",
      'crossing-goaway': 'quic-go sends GOAWAY in one step and rejects such a request, as RFC 9114 §5.2 allows',
    },
  },
};
