// The server of the deployment suites: `node app.js '{"name":…, "port":…, "workers":…, …server options}'`.
import cluster from 'node:cluster';
import { readFileSync } from 'node:fs';

const { name, port, host, workers, keyFile, certFile, ...options } = JSON.parse(process.argv[2]);

if (workers && cluster.isPrimary) {
  for (let i = 0; i < workers; i++) cluster.fork();
  process.on('SIGTERM', () => cluster.disconnect());
} else {
  const { createServer } = await import('../../../dist/node/index.js');
  const server = createServer({ key: readFileSync(keyFile), cert: readFileSync(certFile), ...options }, (req, res) => {
    const query = new URL(req.url, 'https://localhost').searchParams;
    const answer = () =>
      JSON.stringify({
        name: name ?? cluster.worker?.id,
        version: req.httpVersion,
        resumed: req.socket.isSessionReused(),
        localAddress: req.socket.localAddress,
        pathMtu: req.socket.parent?.connection.quic.stats().pathMtu,
      });
    setTimeout(() => res.end(answer().padEnd(Number(query.get('size')))), Number(query.get('delay')));
  });
  server.listen(port, host, () => console.log('listening'));
  server.on('close', () => console.log(`closed ${JSON.stringify(server.stats())}`));
  process.on('SIGTERM', () => server.close());
}
