// Serves one request of its own under OpenTelemetry, and prints the spans.
const { once } = require('node:events');
const { readFileSync } = require('node:fs');
const { HttpInstrumentation } = require('@opentelemetry/instrumentation-http');
const { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } = require('@opentelemetry/sdk-trace-base');

const exporter = new InMemorySpanExporter();
const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
new HttpInstrumentation().setTracerProvider(provider);

async function main([format, keyFile, certFile, caFile]) {
  const entry = '../../../dist/node/index.js';
  const https = format === 'cjs' ? require(entry) : await import(entry);
  const [key, cert, ca] = [keyFile, certFile, caFile].map((file) => readFileSync(file));
  const server = https.createServer({ key, cert }, (_req, res) => res.end());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const [res] = await once(https.get(`https://127.0.0.1:${server.address().port}/`, { ca, tcp: false }), 'response');
  await once(res.resume(), 'close');
  await once(server.close(), 'close');
  const spans = exporter.getFinishedSpans().map(({ kind, attributes }) => ({
    kind,
    status: attributes['http.response.status_code'] ?? attributes['http.status_code'],
    version: attributes['network.protocol.version'] ?? attributes['http.flavor'],
  }));
  console.log(JSON.stringify(spans.sort((a, b) => a.kind - b.kind)));
}

main(process.argv.slice(2));
