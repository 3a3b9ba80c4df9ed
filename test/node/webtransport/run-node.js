import { execFile } from 'node:child_process';

const entry = new URL('../../../dist/node/index.js', import.meta.url);

/** Runs `body` in a process of its own, with `createServer` and `WebTransport` in scope. */
export function runNode(body) {
  const source = `import { createServer, WebTransport } from '${entry}';${body}`;
  return new Promise((resolve) => {
    const options = { timeout: 60_000 };
    execFile(
      process.execPath,
      ['--disable-warning=ExperimentalWarning', '--input-type=module', '-e', source],
      options,
      (error, _stdout, stderr) => resolve({ code: error ? (error.code ?? error.signal) : 0, stderr }),
    );
  });
}
