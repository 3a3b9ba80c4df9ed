import { openFirefox } from '../launch/index.js';
import { browserClient } from '../matrix/browser-client.js';
import { because, versionOf } from '../matrix/shared.js';

// After one failure Firefox avoids HTTP/3 on every port of that host, so each cell has a name of its own.
const ALIASES = Array.from({ length: 200 }, (_, index) => `cell-${index}.test`);
let used = 0;
const PREFS = {
  'network.http.http3.version_negotiation.enabled': true,
  // Else a handshake that takes over 100 ms loses a race against TCP, which counts as such a failure.
  'network.http.http3.backup_timer_delay': 0,
};
const open = (options) => openFirefox({ ...options, aliases: ALIASES, prefs: PREFS });
const withOwnName = (origin) => origin.replace('127.0.0.1', ALIASES[used++]);

export default {
  title: 'Firefox',
  version: () => versionOf('firefox'),
  client: {
    ...browserClient(open, withOwnName),
    program: 'firefox',
    drafts: [2],
    // Its preference that forces HTTP/3 takes no IPv6 address.
    overSession: ['ipv6'],
    unsupported: {
      'wt-pooling': 'A session whose certificate is pinned by hash may not share a connection',
      ...because('A page has no way to ask for it', 'key-update-client', 'migration'),
      'client-certificate': 'A headless browser has no client certificate to show',
      restart: 'After a stateless reset Firefox repeats the request over TCP, which the relay does not carry',
      ed25519: 'Browsers take no Ed25519 certificates',
      ...because('Firefox always begins in v1', 'v2-first', 'version-refusal', 'version-negotiation'),
      'v2-key-update': "Firefox updates v2's keys with v1's label, against RFC 9369 §3.3.2",
      'wt-reset': 'Firefox shows a page no code when the server resets a stream',
      'wt-protocol': 'Firefox offers no protocols',
    },
  },
};
