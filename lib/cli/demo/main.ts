import { interrupted } from '../command.js';
import { startDemo } from './server.js';

const demo = await startDemo();
const stopping = interrupted();
console.log(`
  Quillon is serving HTTP/3 and WebTransport.

  Open  ${demo.pageUrl}  in Chrome, Edge or Firefox
  or    curl --http3-only -k ${demo.serverUrl}

  Ctrl-C stops it.
`);
await stopping;
demo.close();
