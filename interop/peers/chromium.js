import { openChromium } from '../launch/index.js';
import { browserClient } from '../matrix/browser-client.js';
import { versionOf } from '../matrix/shared.js';

export default {
  title: 'Chromium',
  version: () => versionOf('chromium'),
  client: {
    ...browserClient(openChromium),
    program: 'chromium',
    unsupported: {},
  },
};
