// What the QUIC Interop Runner tells an endpoint. ENDPOINT_ROOT, ENDPOINT_HOST and ENDPOINT_PORT are ours, for running
// outside its containers.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const { env } = process;
const root = env.ENDPOINT_ROOT ?? '/';
const words = (text = '') => text.split(' ').filter(Boolean);

export const ROLE = env.ROLE;
export const TESTCASE = env.TESTCASE;
export const REQUESTS = words(env.REQUESTS);
export const PROTOCOLS = words(env.PROTOCOLS);
export const HOST = env.ENDPOINT_HOST;
export const PORT = Number(env.ENDPOINT_PORT ?? 443);
export const WWW = join(root, 'www');

/** The runner mounts no root certificate that its clients are meant to check. */
export const CLIENT_TLS = { rejectUnauthorized: false };
/** Some cases lose a third of all packets. */
export const PATIENCE = { handshakeTimeout: 120_000, idleTimeout: 120_000 };

/** The peer chooses `path`: it cannot leave the folder. */
const inside = (folder, path) => join(folder, join('/', path));

export const servedFile = (path) => inside(WWW, path);

export function save(path, bytes) {
  const file = inside(join(root, 'downloads'), path);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, bytes);
}

export function credentials() {
  return { key: readFileSync(join(root, 'certs/priv.key')), cert: readFileSync(join(root, 'certs/cert.pem')) };
}

export const report = (error) => console.error(error.message);
