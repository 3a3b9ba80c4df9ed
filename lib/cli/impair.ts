import { lookup } from 'node:dns/promises';
import { type Impairment, Relay } from '../relay/index.js';
import {
  authority,
  DURATION,
  ExitCode,
  interrupted,
  PORT,
  parse,
  type Quantity,
  readQuantity,
  usageError,
} from './command.js';

const CHANCE: Quantity = { units: { '%': 0.01 }, min: 0, max: 1, expected: 'a percentage, such as 2% or 0.5%' };
const RATE: Quantity = {
  units: { kbit: 1e3, mbit: 1e6, gbit: 1e9 },
  min: 1,
  max: 1e12,
  expected: 'a rate, such as 500kbit or 10mbit',
};
const SIZE: Quantity = { min: 1, max: 65_535, integer: true, expected: 'a number of bytes up to 65535' };
const SEED: Quantity = { min: 0, max: 2 ** 32 - 1, integer: true, expected: 'a whole number below 2^32' };

export const usage: string = `Usage: quillon impair [host:]<port> [options]

Relays UDP to that server (default host: 127.0.0.1) through a bad network. Point
the client at the relay's port. Each option applies to each direction.

  -p, --port <port>    where to listen (default: any free port)
  --host <host>        default localhost
  --delay <time>       such as 40ms; a round trip takes twice that
  --jitter <time>      up to this much more delay, which reorders datagrams
  --loss <percent>     such as 2%
  --duplicate <percent>
  --corrupt <percent>  flips one bit
  --rate <rate>        such as 500kbit or 10mbit
  --queue <time>       how long a datagram may wait for --rate (default 100ms)
  --max-size <bytes>   drops larger UDP payloads
  --seed <n>           the same seed hits the same datagrams (default 1)`;

const TEXT = { type: 'string' } as const;
const OPTIONS = {
  port: { type: 'string', short: 'p' },
  host: TEXT,
  delay: TEXT,
  jitter: TEXT,
  loss: TEXT,
  duplicate: TEXT,
  corrupt: TEXT,
  rate: TEXT,
  queue: TEXT,
  'max-size': TEXT,
  seed: TEXT,
} as const;

function readTarget(text: string | undefined): { host: string; port: number } {
  const [, bracketed, plain, digits] = /^(?:\[(.+)\]:|([^:]+):)?(\d+)$/.exec(text ?? '') ?? [];
  const port = Number(digits);
  if (port >= 1 && port <= PORT.max) return { host: bracketed ?? plain ?? '127.0.0.1', port };
  throw usageError('Name the server, as 4433, localhost:4433 or [::1]:4433');
}

/** IPv4 first: more servers listen there. */
async function addressesOf(host: string): Promise<string[]> {
  const found = await lookup(host, { all: true });
  return [...new Set(found.sort((a, b) => a.family - b.family).map(({ address }) => address))];
}

export async function run(args: string[]): Promise<number> {
  const { values, positionals } = parse(args, OPTIONS, 1);
  const read = (name: keyof typeof OPTIONS, quantity: Quantity): number | undefined =>
    readQuantity(name, values[name], quantity);
  const impairment: Impairment = {
    delay: read('delay', DURATION),
    jitter: read('jitter', DURATION),
    loss: read('loss', CHANCE),
    duplicate: read('duplicate', CHANCE),
    corrupt: read('corrupt', CHANCE),
    rate: read('rate', RATE),
    queue: read('queue', DURATION),
    maxSize: read('max-size', SIZE),
  };
  const [port, seed] = [read('port', PORT), read('seed', SEED)];
  const server = readTarget(positionals[0]);
  const host = values.host || 'localhost';
  const [[address], hosts] = await Promise.all([addressesOf(server.host), addressesOf(host)]);
  if (port === server.port && hosts.includes(address)) throw usageError("--port must differ from the server's port");

  const observer = { onError: (error: Error): void => console.error(`quillon: ${error.message}`) };
  const relay = await Relay.start({ target: { address, port: server.port }, hosts, port, impairment, seed, observer });
  const stopping = interrupted();
  console.log(`Relaying UDP from ${authority(host, relay.port)} to ${authority(address, server.port)}`);

  await stopping;
  relay.close();
  for (const from of ['client', 'server'] as const) {
    const { passed, lost, corrupted, duplicated, overflowed, tooLarge } = relay.counts(from);
    const damage = `${lost} lost, ${corrupted} corrupted, ${duplicated} duplicated`;
    console.log(`From the ${from}: ${passed} passed, ${damage}, ${overflowed} overflowed, ${tooLarge} too large`);
  }
  return ExitCode.success;
}
