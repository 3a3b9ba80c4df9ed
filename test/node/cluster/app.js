// A cluster app as users write it. Its primary loads nothing of Quillon, and takes orders from the test.
import cluster from 'node:cluster';

if (cluster.isPrimary) {
  cluster.on('message', (worker, message) => process.send({ worker: worker.id, ...message }));
  cluster.on('exit', (worker, code) => process.connected && process.send({ worker: worker.id, exited: true, code }));
  process.on('message', ({ order, worker }) => {
    if (order === 'fork') cluster.fork();
    else if (order === 'kill') cluster.workers[worker].process.kill('SIGKILL');
    else if (order === 'disconnect') cluster.workers[worker].disconnect();
  });
  process.on('disconnect', () => cluster.disconnect());
} else {
  const { listen } = await import('../../../dist/node/quic/index.js');
  const server = await listen(JSON.parse(process.argv[2]), (connection) => {
    connection.on('stream', (stream) => {
      const { datagramsForwarded } = server.stats();
      stream.write(JSON.stringify({ worker: cluster.worker.id, datagramsForwarded }));
      stream.resume().on('end', () => stream.end());
    });
  });
  process.send({ port: server.address().port });
}
