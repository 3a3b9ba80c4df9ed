// Loads interop/peers. Each file exports `{ title, version(), client, server }`, where either half may be missing:
//   program       what must be installed (launch/programs.js)
//   unsupported   the reason, by the name of a case, or by 'http' or 'webtransport' for all that need those
//   drafts        the drafts of WebTransport that it speaks
//   client.unsupportedOnSessions   like `unsupported`, for when the other end has no HTTP
//   plays         those of cases/apps.js that it can play, of the cases that ask more of its role. For them a client
//                 follows a request's `readAfter`; a server follows the settings `queuedUploads` and `refusal`, and
//                 has `closeGracefully()` and `restart()`, which comes back on the same port with the same keys
//   client.fetch(job), client.session(job)   do `job.rounds` of requests or `job.tasks`, a connection for each
//   client.bulk   the size of its bulk transfers
//   client.prepare(testCase), client.close()   called before the first cell starts, and after the last
//   client.overSession   cases whose files it echoes on WebTransport streams, as a peer without HTTP does for all
//   neverEndsStreams   true if it sends no FIN on WebTransport streams
//   harmlessClose   matches the reasons of error closes that say nothing about the other end
//   server.start(job)   resolves to `{ port, log, waitFor(pattern), stop() }`, and for stateless reset
//                       `forget()`, which resolves once the server has dropped its connection
// matrix/cell.js makes the job. Its `settings` are the case's; a peer ignores those that it cannot follow.
import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';

export async function loadPeers() {
  const files = readdirSync(join(import.meta.dirname, '../peers')).sort();
  const load = async (file) => ({ name: basename(file, '.js'), ...(await import(`../peers/${file}`)).default });
  return Promise.all(files.filter((file) => file.endsWith('.js')).map(load));
}
