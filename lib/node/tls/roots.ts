import { readFileSync } from 'node:fs';
import tls from 'node:tls';
import { orNull } from '../../crypto/index.js';

/** The roots that Node lists from 22.15 on. The array stays the same until `tls.setDefaultCACertificates` is called. */
export function listedRoots(): readonly string[] | undefined {
  return (tls as { getCACertificates?: () => readonly string[] }).getCACertificates?.();
}

/** What is trusted without `ca`, for runtimes that cannot be asked for a verdict. */
export function nodeRoots(): readonly string[] {
  const path = process.env.NODE_EXTRA_CA_CERTS;
  // The runtime itself warns about a file that it cannot read, and goes on without it.
  return listedRoots() ?? [...tls.rootCertificates, (path && orNull(() => readFileSync(path, 'latin1'))) ?? ''];
}
