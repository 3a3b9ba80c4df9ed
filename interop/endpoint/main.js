// An endpoint for the public QUIC Interop Runner: https://github.com/quic-interop/quic-interop-runner
import { PROTOCOLS, ROLE, TESTCASE } from './environment.js';
import { QUIC_CASES } from './quic.js';
import { WEBTRANSPORT_CASES } from './webtransport.js';

const UNSUPPORTED = 127;

// Both suites have cases named "handshake" and "transfer". Only WebTransport's sets PROTOCOLS.
const cases = (PROTOCOLS.length > 0 ? WEBTRANSPORT_CASES : QUIC_CASES)[ROLE] ?? {};
if (!Object.hasOwn(cases, TESTCASE)) {
  console.error(`Unsupported: TESTCASE=${TESTCASE} with ROLE=${ROLE}`);
  process.exit(UNSUPPORTED);
}
// As a container's first process, Node would ignore the signal.
process.on('SIGTERM', () => process.exit(0));
await cases[TESTCASE]();
console.log(ROLE === 'server' ? 'Listening' : 'Done');
