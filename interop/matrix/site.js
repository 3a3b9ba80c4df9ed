// The HTTP side of the matrix for a Node server: files, uploads, and the query echoed in a header.
import { createReadStream, createWriteStream, statSync } from 'node:fs';
import { basename, extname, join } from 'node:path';
import { pipeline } from 'node:stream';

const TYPES = { '.html': 'text/html', '.js': 'text/javascript' };

export function serveSite(root) {
  return (request, response) => {
    const url = new URL(request.url, 'https://localhost');
    const file = join(root, basename(url.pathname));
    response.setHeader('cache-control', 'no-store').setHeader('x-echo', url.search.slice(1));
    // The browsers' page is on another origin.
    for (const name of ['allow-origin', 'allow-methods', 'expose-headers']) {
      response.setHeader(`access-control-${name}`, '*');
    }
    if (request.method === 'OPTIONS') return response.writeHead(204).end();
    if (request.method === 'PUT') {
      return pipeline(request, createWriteStream(file), (error) => response.writeHead(error ? 500 : 201).end());
    }
    const stats = statSync(file, { throwIfNoEntry: false });
    if (!stats?.isFile()) return response.writeHead(404).end();
    response.writeHead(200, {
      'content-type': TYPES[extname(file)] ?? 'application/octet-stream',
      'content-length': stats.size,
    });
    // A download that breaks off is for the client to report.
    pipeline(createReadStream(file), response, () => {});
  };
}

/** The site, as an app that refuses uploads, or waits for `queuedUploads` of them and then stores one at a time. */
export function serveApp(root, { refusal, queuedUploads }, log) {
  const serve = serveSite(root);
  const waiting = [];
  const storeLast = () => {
    const [request, response] = waiting.pop() ?? [];
    if (request) serve(request, response.once('finish', storeLast));
  };
  return (request, response) => {
    if (request.method !== 'PUT' || !(refusal || queuedUploads)) return serve(request, response);
    if (refusal) return response.writeHead(413, { 'access-control-allow-origin': '*' }).end(refusal);
    if (waiting.push([request, response]) < queuedUploads) return;
    log(`${queuedUploads} uploads are waiting`);
    storeLast();
  };
}
