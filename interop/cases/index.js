// The rows of the matrix. A case is data:
//   name, title   what `--case` takes, and what the table says
//   work          what the client does (matrix/work.js); a function gets the size of that peer's bulk transfer
//   needs         'http' if the case means nothing on WebTransport streams
//   whyNot        gets the two halves of peers, and gives the reason if they or this machine cannot run the case
//   program       what the case itself needs installed;  relay: what starts a relay in place of the usual one
//   client, server, quillon   settings for one end; `quillon` is for ours, in either role
//                 (a function gets the other end's half of its peer)
//   forOurClient  what replaces fields of the case when we are the client
//   network       the relay's impairment;  fault: what it does at a given moment (cases/faults.js)
//   evidence      claims that show that the feature was used, each with its check of the wire or a log
//   off           what replaces these fields to switch the feature off; the cell must then fail
//   waits         true if it mostly waits, so that many such cells can run at once
import { APP_CASES } from './apps.js';
import { DRAFT_CASES } from './drafts.js';
import { ECN_CASE } from './ecn.js';
import { HTTP_CASES } from './http.js';
import { NETWORK_CASES } from './network.js';
import { TLS_CASES } from './tls.js';
import { TRANSPORT_CASES } from './transport.js';
import { WEBTRANSPORT_CASES } from './webtransport.js';

export const CASES = [
  ...HTTP_CASES,
  ...TLS_CASES,
  ...TRANSPORT_CASES,
  ...NETWORK_CASES,
  ECN_CASE,
  ...APP_CASES,
  ...WEBTRANSPORT_CASES,
  ...DRAFT_CASES,
];
