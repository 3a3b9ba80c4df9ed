// A Fastify app that knows nothing of Quillon. On its default host, Fastify makes a server for each address of localhost.
const { readFileSync } = require('node:fs');
const fastify = require('fastify');

const [key, cert] = process.argv.slice(2).map((file) => readFileSync(file));
const app = fastify({ https: { key, cert } });
app.post('/', async ({ raw, body }) => ({ version: raw.httpVersion, body }));
app.listen({ port: 0 }).then(() => console.log(`port ${app.server.address().port}`));
process.on('SIGTERM', () => app.close());
