import { openFirefox } from '../launch/index.js';
import { browserClient } from '../matrix/browser-client.js';
import { versionOf } from '../matrix/shared.js';

export default {
  title: 'Firefox',
  version: () => versionOf('firefox'),
  client: {
    ...browserClient(openFirefox),
    program: 'firefox',
    unsupported: {},
  },
};
