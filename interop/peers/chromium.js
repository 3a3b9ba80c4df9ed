import { openChromium } from '../launch/index.js';
import { browserClient } from '../matrix/browser-client.js';
import { because, versionOf } from '../matrix/shared.js';

const open = ({ versions, ...options }) =>
  openChromium({ ...options, args: versions && [`--quic-version=${versions.map((each) => `RFCv${each}`)}`] });

export default {
  title: 'Chromium',
  version: () => versionOf('chromium'),
  client: {
    ...browserClient(open),
    program: 'chromium',
    drafts: [2],
    // On a busy machine Chromium tries another port, and closes the connection if it is idle by then.
    harmlessClose: /^81:/,
    unsupported: {
      'wt-pooling': 'A session whose certificate is pinned by hash may not share a connection',
      ...because('A page has no way to ask for it', 'key-update-client', 'migration'),
      'client-certificate': 'A headless browser has no client certificate to show',
      ed25519: 'Browsers take no Ed25519 certificates',
      v2: 'Chromium has no compatible version negotiation',
      'version-negotiation': 'Chromium does not come back in another version',
    },
  },
};
