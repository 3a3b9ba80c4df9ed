// What several files of interop/peers need.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { program, run, spawnBuilt } from '../launch/index.js';
import { sha256 } from './work.js';

/** The first version number that a program prints. */
export async function versionOf(name, args = ['--version']) {
  return (await run(program(name), args)).log.match(/\d+\.\d+[\w.]*/)?.[0] ?? 'unknown';
}

/** The same reason for several cases. */
export const because = (reason, ...names) => Object.fromEntries(names.map((name) => [name, reason]));

export function downloaded(folder, name) {
  const file = join(folder, name);
  return { hash: existsSync(file) && sha256(readFileSync(file)) };
}

/** What a script of interop/scripts reports. It may stay alive until the cell ends. */
export async function reportedResults(child, { defer, log }) {
  defer(async () => {
    await child.stop();
    log(child.log);
  });
  const [line] = await child.waitFor(/^\{"event":"results".*\n/m, Infinity);
  return JSON.parse(line).results;
}

/** `fetch` or `session` of a client that is a command of interop/programs. */
export const builtClient = (name, command) => (job) => {
  const { settings, host, origin, rounds, tasks, identity } = job;
  return reportedResults(spawnBuilt(name, command, { ...settings, host, origin, rounds, tasks, identity }), job);
};

/** `start` of such a server, which reports the end of each connection. */
export const builtServer =
  (start) =>
  async ({ host, root, identity, settings, defer }) => {
    const options = { host, root, identity, settings };
    const server = await start(options);
    return Object.assign(server, {
      forget: () => server.waitFor(/"event":"ended"/),
      closeGracefully: () => process.kill(server.pid, 'SIGINT'),
      async restart() {
        await server.stop('SIGKILL');
        const next = await start({ ...options, port: server.port });
        defer(() => next.stop());
      },
    });
  };

export const QUIC_GO_LACKS = {
  v2: 'quic-go has no compatible version negotiation',
  'preferred-address': 'quic-go neither offers nor follows a preferred address',
};

export const QUIC_GO_SERVER_LACKS = {
  'version-negotiation':
    'quic-go sends no version_information in v2, which RFC 9369 §4 requires, so our client refuses it',
};
