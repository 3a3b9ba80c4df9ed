import { once } from 'node:events';
import { existsSync, realpathSync, type Stats, statSync } from 'node:fs';
import { type RequestListener, type ServerResponse, STATUS_CODES } from 'node:http';
import type { AddressInfo } from 'node:net';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import serveStatic from 'serve-static';
import { createServer, generateCertificate } from '../node/index.js';
import { codedError } from '../node/internal.js';
import { readCredentials } from './certificate-files.js';
import {
  authority,
  DEFAULT_PORT,
  ExitCode,
  interrupted,
  isLoopback,
  openCommand,
  PORT,
  parse,
  printable,
  readQuantity,
  usageError,
} from './command.js';
import { KeyDetector } from './private-keys.js';

/** How long requests in flight may take to finish after Ctrl-C. */
const GRACE = 5000;

export const usage: string = `Usage: quillon serve [dir] [options]

Serves the files of a folder (default: this one), but for private keys and names that
start with a dot.

  -p, --port <port>  for UDP and TCP (default ${DEFAULT_PORT}; 0 takes any free one)
  --host <host>      default localhost; :: or 0.0.0.0 opens it to the network
  --cert <file>      PEM with its chain, or a pfx (default: a new self-signed one)
  --key <file>       PEM (default: in the file of --cert)
  --passphrase <text>
                     of the key or pfx (default: $QUILLON_PASSPHRASE)
  -q, --quiet        do not log requests`;

function checkKeyIsNotServed(keyFile: string, root: string): void {
  const named = resolve(keyFile);
  // A link in the folder is served too, wherever it leads.
  const places = [named, join(realpathSync(dirname(named)), basename(named)), realpathSync(named)];
  const isServed = (place: string): boolean => {
    const path = relative(root, place);
    // Outside the folder the path starts with "..", and hidden files are not served either.
    return !isAbsolute(path) && !path.split(sep).some((name) => name.startsWith('.'));
  };
  if (places.some(isServed)) {
    throw usageError(
      `Anyone could download the key ${keyFile} from a server of that folder. Move it out of ${root}, or serve a subfolder`,
    );
  }
}

function fileHandler(root: string, isQuiet: boolean): RequestListener {
  const detector = new KeyDetector();
  const withheld = new WeakSet<ServerResponse>();
  // Only here does serve-static tell which file it chose, and only a precondition that fails stops it after that.
  const setHeaders = (response: ServerResponse, path: string, stats: Stats): void => {
    if (!detector.holdsKey(path, stats)) return;
    withheld.add(response);
    response.req.headers['if-match'] = '"no file has this tag"';
  };
  const serveFile = serveStatic(root, { fallthrough: false, dotfiles: 'ignore', setHeaders });
  return (request, response): void => {
    const line = printable(`HTTP/${request.httpVersion} ${request.method} ${request.url}`);
    if (!isQuiet)
      response.on('close', () => console.log(line, response.writableFinished ? response.statusCode : 'aborted'));
    serveFile(request, response, (error) => {
      if (response.headersSent) return void response.destroy();
      const status = withheld.has(response) ? 404 : (error?.status ?? 404);
      for (const name of response.getHeaderNames()) response.removeHeader(name);
      response.writeHead(status, { ...error?.headers, 'content-type': 'text/plain' }).end(`${STATUS_CODES[status]}\n`);
    });
  };
}

export async function run(args: string[]): Promise<number> {
  const { values, positionals } = parse(
    args,
    {
      port: { type: 'string', short: 'p' },
      host: { type: 'string' },
      cert: { type: 'string' },
      key: { type: 'string' },
      passphrase: { type: 'string' },
      quiet: { type: 'boolean', short: 'q' },
    },
    1,
  );
  const port = readQuantity('port', values.port, PORT) ?? DEFAULT_PORT;
  const { host = 'localhost', cert: certFile, key: keyFile } = values;
  if (host === '') throw usageError('--host takes a name or an address');
  if (keyFile !== undefined && certFile === undefined) throw usageError('--key needs --cert');
  const folder = positionals[0] ?? '.';
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory())
    throw codedError('ENOTDIR', `${folder} is not a folder`);
  const root = realpathSync(folder);
  // The second is where `quillon cert` puts one.
  for (const file of [keyFile ?? certFile, join(root, 'key.pem')]) {
    if (file !== undefined && existsSync(file)) checkKeyIsNotServed(file, root);
  }
  const name = host === '::' || host === '0.0.0.0' ? 'localhost' : host;
  const credentials =
    certFile === undefined
      ? await generateCertificate({ hosts: [...new Set([name, 'localhost', '127.0.0.1', '::1'])] })
      : readCredentials(certFile, keyFile, values.passphrase);

  // The log's reader may go away, which is no reason to stop serving.
  process.stdout.on('error', () => {});
  const server = createServer(credentials, fileHandler(root, values.quiet === true));
  await once(server.listen(port, host), 'listening');
  const stopping = interrupted();
  const boundPort = (server.address() as AddressInfo).port;
  const url = `https://${authority(name, boundPort)}/`;
  // No file has a certificate that was made in memory, and `open` asks only a server on loopback for it.
  const browserHint =
    certFile === undefined && !isLoopback(name)
      ? `serve with the files of "quillon cert ${name}", which prints the command`
      : openCommand(name, boundPort, certFile ?? '');
  console.log(`Serving ${root} at ${url}\nIn a browser: ${browserHint}\nWith curl:    curl --http3-only -k ${url}`);

  await stopping;
  const deadline = setTimeout(() => server.closeAllConnections(), GRACE);
  await once(server.close(), 'close');
  clearTimeout(deadline);
  return ExitCode.success;
}
