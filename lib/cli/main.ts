#!/usr/bin/env node
import { createRequire } from 'node:module';
import { type Command, ExitCode, printable, USAGE_ERROR, usageError } from './command.js';

const COMMANDS = ['serve', 'cert', 'open', 'get', 'impair'];

const USAGE = `Usage: quillon <command> [options]

  serve [dir]        serve a folder over HTTP/3 and HTTP/1.1
  cert [host...]     make a development certificate
  open <url>         start a browser that speaks HTTP/3 to a local server
  get <url>          fetch a URL over HTTP/3
  impair <target>    relay UDP through a slow or lossy network

  -h, --help         help; after a command, its options
  --version

Exit codes: 0 success, 1 failure, 2 wrong usage, 3 an HTTP error status.`;

const isHelp = (arg: string): boolean => arg === '--help' || arg === '-h';

function print(text: string): number {
  console.log(text);
  return ExitCode.success;
}

async function dispatch([name, ...args]: string[]): Promise<number> {
  if (name === undefined) {
    console.error(USAGE);
    return ExitCode.usage;
  }
  if (isHelp(name)) return print(USAGE);
  if (name === '--version') return print(createRequire(import.meta.url)('../../package.json').version);
  if (!COMMANDS.includes(name)) throw usageError(`Unknown command "${name}"`);
  const command: Command = await import(`./${name}.js`);
  return args.some(isHelp) ? print(command.usage) : command.run(args);
}

function report({ message, code }: NodeJS.ErrnoException, name: string): number {
  const suffix = code === undefined || code === USAGE_ERROR || message.includes(code) ? '' : ` (${code})`;
  console.error(`quillon: ${printable(message)}${suffix}`);
  if (code !== USAGE_ERROR) return ExitCode.failure;
  console.error(`Try "quillon ${COMMANDS.includes(name) ? `${name} ` : ''}--help".`);
  return ExitCode.usage;
}

process.exitCode = await dispatch(process.argv.slice(2)).catch((error: Error) => report(error, process.argv[2]));
