// Deno's WebTransport client. Its one argument is a JSON list of tasks, one for each connection.
import { runScenario } from './session-scenarios.js';

// Deno's own session code leaves rejections unhandled when a session ends.
addEventListener('unhandledrejection', (event) => event.preventDefault());

const results = [];
try {
  for (const task of JSON.parse(Deno.args[0])) results.push(await runScenario(task));
} catch (error) {
  console.error(error);
  Deno.exit(1);
}
console.log(JSON.stringify({ event: 'results', results }));
// The matrix ends this process once the server has heard of the close.
setTimeout(() => Deno.exit(), 30_000);
