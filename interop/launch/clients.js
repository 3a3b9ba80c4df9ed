// Command-line clients. Each resolves to what `run` gives: `{ code, stdout, bytes, stderr, log }`.
import { run } from './process.js';
import { program } from './programs.js';

/** curl, silent but for errors, and deaf to proxies and .curlrc. Add `--http3-only`, and `--cacert` or `-k`. */
export function curl(args, options) {
  return run(program('curl'), ['--disable', '--silent', '--show-error', '--noproxy', '*', ...args], options);
}

/**
 * ngtcp2's client, fetching `urls` from the first one's host and port. It checks no certificate, and exits 0 even
 * after a timeout: judge it by its log and by the files of `--download=FOLDER`.
 */
export function gtlsclient(urls, args = [], options = {}) {
  const { hostname, port } = new URL(urls[0]);
  const host = hostname.replace(/^\[|\]$/g, '');
  const flags = ['--exit-on-all-streams-close', '--no-quic-dump', '--no-http-dump', ...args];
  return run(program('gtlsclient'), [...flags, host, port, ...urls], options);
}
