import { once } from 'node:events';
import { createWriteStream, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { type IncomingMessage, validateHeaderName, validateHeaderValue } from 'node:http';
import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { type RequestOptions, get as sendRequest } from '../node/index.js';
import { codedError } from '../node/internal.js';
import { readCertificates } from './certificate-files.js';
import { DURATION, ExitCode, parse, printable, readQuantity, readUrl, usageError } from './command.js';
import { Progress } from './progress.js';
import { Trace } from './trace.js';

const MAX_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];
const DEFAULT_TIMEOUT = 30_000;
const UNTRUSTED = /SELF_SIGNED_CERT|^UNABLE_TO_(GET_ISSUER_CERT|VERIFY_LEAF_SIGNATURE)/;

export const usage: string = `Usage: quillon get <url> [options]

Writes the body to stdout. Follows redirects. Where UDP gets no answer it uses
HTTP/1.1 over TCP, and says so. A status other than 2xx gives exit code 3.

  -o, --output <file>    write there instead; only a whole 2xx body replaces the file
  -H, --header <header>  such as "Accept: text/plain"; not sent on to other origins
  -v, --verbose          show versions, cipher, headers and timings on stderr
  -q, --quiet            show no progress
  --http3-only           fail rather than use TCP
  --cacert <file>        trust these certificates, and not Node's
  -k, --insecure         trust any certificate
  --timeout <time>       give up after this much silence (default 30s; 0: never)`;

const OPTIONS = {
  output: { type: 'string', short: 'o' },
  header: { type: 'string', short: 'H', multiple: true },
  verbose: { type: 'boolean', short: 'v' },
  quiet: { type: 'boolean', short: 'q' },
  'http3-only': { type: 'boolean' },
  cacert: { type: 'string' },
  insecure: { type: 'boolean', short: 'k' },
  timeout: { type: 'string' },
} as const;

/** The library's own cure names an option that the command does not have. */
function explain(error: NodeJS.ErrnoException): never {
  if (!UNTRUSTED.test(error.code ?? '')) throw error;
  const message = "The server's certificate is from an unknown issuer. Trust that with --cacert, or any with -k";
  throw codedError(error.code as string, message);
}

function readHeaders(lines: readonly string[]): Record<string, string | string[]> {
  const headers = new Map<string, string | string[]>();
  for (const line of lines) {
    const [, name = '', value = ''] = /^([^:]*):\s*(.*)$/s.exec(line) ?? [];
    try {
      validateHeaderName(name);
      validateHeaderValue(name, value);
    } catch {
      throw usageError(`--header takes "Name: value", not "${line}"`);
    }
    const earlier = headers.get(name.toLowerCase());
    headers.set(name.toLowerCase(), earlier === undefined ? value : [earlier, value].flat());
  }
  return Object.fromEntries(headers);
}

async function fetchOnce(url: URL, options: RequestOptions, trace: Trace | undefined): Promise<IncomingMessage> {
  const request = sendRequest(url, options);
  let response: IncomingMessage | undefined;
  request.on('timeout', () => {
    const error = codedError('ETIMEDOUT', `${url.host} was silent for ${options.timeout} ms. --timeout can allow more`);
    (response ?? request).destroy(error);
  });
  // A later failure reaches the response too, and is reported from there.
  request.on('error', () => {});
  trace?.watch(request, url);
  [response] = (await once(request, 'response')) as [IncomingMessage];
  return response;
}

async function fetchFollowing(first: URL, options: RequestOptions, trace: Trace | undefined): Promise<IncomingMessage> {
  let url = first;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const response = await fetchOnce(url, url.origin === first.origin ? options : { ...options, headers: {} }, trace);
    const { location } = response.headers;
    if (location === undefined || !REDIRECTS.includes(response.statusCode ?? 0)) return response;
    response.destroy();
    const next = URL.canParse(location, url.href) ? new URL(location, url) : undefined;
    if (next?.protocol !== 'https:') {
      throw codedError('ERR_QUILLON_REDIRECT', `${url.host} redirects to ${location}, which is not an https: URL`);
    }
    url = next;
  }
  throw codedError('ERR_QUILLON_REDIRECT', `Gave up after ${MAX_REDIRECTS} redirects`);
}

async function copyBody(response: IncomingMessage, output: Writable, showProgress: boolean): Promise<number> {
  const progress = new Progress(Number(response.headers['content-length']) || undefined, showProgress);
  try {
    const copying = pipeline(response, output);
    response.on('data', (chunk: Buffer) => progress.add(chunk.length));
    await copying;
    return progress.received;
  } finally {
    progress.stop();
  }
}

async function saveBody(response: IncomingMessage, file: string, showProgress: boolean): Promise<number> {
  const existing = statSync(file, { throwIfNoEntry: false });
  // Such as /dev/null, which a rename would replace.
  if (existing && !existing.isFile()) return copyBody(response, createWriteStream(file), showProgress);
  const target = existing ? realpathSync(file) : file;
  const partial = `${target}.${process.pid}.part`;
  const onSignal = (signal: NodeJS.Signals): void => {
    rmSync(partial, { force: true });
    process.kill(process.pid, signal);
  };
  process.once('SIGINT', onSignal).once('SIGTERM', onSignal);
  try {
    const size = await copyBody(
      response,
      createWriteStream(partial, { flags: 'wx', mode: existing?.mode }),
      showProgress,
    );
    renameSync(partial, target);
    return size;
  } finally {
    rmSync(partial, { force: true });
  }
}

export async function run(args: string[]): Promise<number> {
  const { values, positionals } = parse(args, OPTIONS, 1);
  const { quiet } = values;
  if (values.output === '') throw usageError('--output takes a file, or - for stdout');
  const output = values.output === '-' ? undefined : values.output;
  const url = readUrl(positionals[0]);
  const timeout = readQuantity('timeout', values.timeout, DURATION) ?? DEFAULT_TIMEOUT;
  const options: RequestOptions = {
    agent: false,
    headers: readHeaders(values.header ?? []),
    tcp: !values['http3-only'],
    ca: values.cacert === undefined ? undefined : readCertificates('cacert', values.cacert),
    rejectUnauthorized: !values.insecure,
    timeout,
  };
  const trace = values.verbose ? new Trace() : undefined;

  const response = await fetchFollowing(url, options, trace).catch(explain);
  if (response.httpVersionMajor < 3)
    console.error(`quillon: HTTP/3 did not get through; using HTTP/${response.httpVersion}`);
  const status = response.statusCode ?? 0;
  const isSuccess = status >= 200 && status < 300;
  let size = 0;
  if (output === undefined) {
    // On one terminal, progress would be drawn into the body.
    size = await copyBody(response, process.stdout, !quiet && !process.stdout.isTTY);
  } else if (isSuccess) {
    size = await saveBody(response, output, !quiet);
  } else {
    response.destroy();
  }
  trace?.finish(size);
  if (isSuccess) return ExitCode.success;
  console.error(printable(`quillon: The server answered ${status} ${response.statusMessage}`));
  return ExitCode.httpError;
}
