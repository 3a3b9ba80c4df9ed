import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import t from 'tap';

t.test('the layer check names each broken rule', async (t) => {
  const lib = t.testdir({
    quic: {
      'up.ts': "import '../h3/index.js';",
      'inside.ts': "import '../tls13/wire.js';",
      'io.ts': "import 'node:dgram'; Date.now();",
      'fine.ts': "import '../tls13/index.js';",
    },
    h3: { 'owner.ts': "import './part.js';", 'part.ts': "import type { Owner } from './owner.js';" },
    node: { udp: { 'up.ts': "import '../server/index.js';" }, server: { 'fine.ts': "import '../udp/index.js';" } },
    capsule: { 'node.ts': "import 'node:util'; Buffer.alloc(1);" },
  });
  const script = join(import.meta.dirname, '../../scripts/check-layers.js');
  const { status, stderr } = spawnSync(process.execPath, [script, lib], { encoding: 'utf8', env: {} });
  t.equal(status, 1);
  t.same(stderr.trim().split(/\r?\n/).sort(), [
    'lib/capsule/node.ts imports node:util: must load in a browser without a bundler',
    'lib/capsule/node.ts uses Buffer',
    'lib/h3/owner.ts, lib/h3/part.ts import each other: give the part a small host interface',
    'lib/node/udp/up.ts imports ../server/index.js: imports within lib/node must point down',
    'lib/quic/inside.ts imports ../tls13/wire.js: a layer is entered through its index',
    'lib/quic/io.ts calls Date.now: time and randomness are passed in',
    'lib/quic/io.ts imports node:dgram: the core does no I/O',
    'lib/quic/up.ts imports ../h3/index.js: imports must point down',
  ]);
});
