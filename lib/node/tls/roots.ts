import { readFileSync } from 'node:fs';
import tls from 'node:tls';
import { TrustStore } from '../../crypto/index.js';

let bundledRoots: readonly string[] | undefined;
let shared: { roots: readonly string[]; store: TrustStore } | undefined;

function extraRoots(): string[] {
  const path = process.env.NODE_EXTRA_CA_CERTS;
  try {
    const text = path ? readFileSync(path, 'latin1') : '';
    return text.includes('CERTIFICATE-----') ? [text] : [];
  } catch {
    // Node itself warns about a file that it cannot read, and goes on without it.
    return [];
  }
}

/** What Node trusts without `ca`. From Node 22.15 on, that follows `--use-system-ca` and its like. */
export function nodeRoots(): readonly string[] {
  const { getCACertificates } = tls as { getCACertificates?: () => readonly string[] };
  if (getCACertificates) return getCACertificates();
  bundledRoots ??= [...tls.rootCertificates, ...extraRoots()];
  return bundledRoots;
}

/** One store for all that use Node's roots, as parsing them takes long. `tls.setDefaultCACertificates` renews it. */
export function defaultTrust(): TrustStore {
  const roots = nodeRoots();
  if (shared?.roots !== roots) shared = { roots, store: new TrustStore(() => roots) };
  return shared.store;
}
