import { openChromium } from '../launch/index.js';
import { browserClient } from '../matrix/browser-client.js';
import { because, versionOf } from '../matrix/shared.js';

export default {
  title: 'Chromium',
  version: () => versionOf('chromium'),
  client: {
    ...browserClient(openChromium),
    program: 'chromium',
    // On a busy machine Chromium tries another port, and closes the connection if it is idle by then.
    harmlessClose: /^81:/,
    unsupported: {
      ...because('A page has no way to ask for it', 'key-update-client', 'migration'),
      'client-certificate': 'A headless browser has no client certificate to show',
      ed25519: 'Browsers take no Ed25519 certificates',
      ...because(
        'Chromium has only v1 switched on',
        'v2',
        'v2-first',
        'v2-key-update',
        'version-refusal',
        'version-negotiation',
      ),
    },
  },
};
