import { type ParseArgsConfig, parseArgs } from 'node:util';

export const ExitCode = { success: 0, failure: 1, usage: 2, httpError: 3 } as const;

/** What the module of each command exports. */
export interface Command {
  readonly usage: string;
  /** Resolves to the exit code. */
  run(args: string[]): Promise<number>;
}

export const USAGE_ERROR = 'ERR_QUILLON_USAGE';

export function usageError(message: string): Error {
  return Object.assign(new Error(message), { code: USAGE_ERROR });
}

type Options = NonNullable<ParseArgsConfig['options']>;
type Parsed<T extends Options> = ReturnType<typeof parseArgs<{ options: T; allowPositionals: true }>>;

export function parse<const T extends Options>(args: string[], options: T, maxPositionals: number): Parsed<T> {
  let parsed: Parsed<T>;
  try {
    parsed = parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw usageError((error as Error).message.replace(/\. To specify a positional.*|\n.*/s, ''));
  }
  const extra = parsed.positionals.at(maxPositionals);
  if (extra !== undefined) throw usageError(`Unexpected argument "${extra}"`);
  return parsed;
}

/** How an option's number may be written. */
export interface Quantity {
  /** Each suffix, in lower case, with its factor. */
  readonly units?: Readonly<Record<string, number>>;
  readonly min: number;
  readonly max: number;
  readonly integer?: boolean;
  /** Completes "--name takes …". */
  readonly expected: string;
}

/** Of `serve`, and of the examples. */
export const DEFAULT_PORT = 4433;

export const PORT: Quantity = { min: 0, max: 65_535, integer: true, expected: 'a port from 0 to 65535' };
export const DURATION: Quantity = {
  units: { ms: 1, s: 1000 },
  min: 0,
  max: 3_600_000,
  expected: 'a time of up to an hour, such as 50ms or 2s',
};

export function readQuantity(name: string, text: string | undefined, quantity: Quantity): number | undefined {
  if (text === undefined) return undefined;
  const { units = { '': 1 }, min, max, integer, expected } = quantity;
  const [, digits, unit] = /^(\d*\.?\d+)(.*)$/.exec(text.toLowerCase()) ?? [];
  const value = Number(digits) === 0 && unit === '' ? 0 : Number(digits) * units[unit];
  if (value >= min && value <= max && (!integer || Number.isInteger(value))) return value;
  throw usageError(`--${name} takes ${expected}, not "${text}"`);
}

/** Resolves at the first Ctrl-C or SIGTERM. A second one ends the process at once. */
export function interrupted(): Promise<void> {
  return new Promise((resolve) => {
    const onSignal = (): void => {
      process.off('SIGINT', onSignal).off('SIGTERM', onSignal);
      resolve();
    };
    process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  });
}

/** Keeps a peer's text from sending commands to the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

export function authority(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function readUrl(text: string | undefined): URL {
  if (text === undefined) throw usageError('Name a URL');
  const whole = text.includes('://') ? text : `https://${text}`;
  const url = URL.canParse(whole) ? new URL(whole) : undefined;
  if (url?.protocol !== 'https:') throw usageError(`"${text}" is not an https: URL`);
  // Node would take it for 443.
  if (url.port === '0') throw usageError(`"${text}" has port 0`);
  return url;
}

/** Whether a name, or an address without brackets, can only be this machine. */
export function isLoopback(host: string): boolean {
  return /^(([\w-]+\.)*localhost|127(\.\d{1,3}){3}|::1)$/i.test(host);
}

/** A word for a command that the user will paste into a shell. */
function quoted(word: string): string {
  if (process.platform === 'win32') return /^[\w./:\\-]+$/.test(word) ? word : `"${word}"`;
  return /^[\w./:-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** The command that opens a browser on a server, which needs its certificate unless it is on loopback. */
export function openCommand(host: string, port: number, certFile: string): string {
  const command = `npx quillon open ${quoted(`https://${authority(host, port)}/`)}`;
  return isLoopback(host) ? command : `${command} --cert ${quoted(certFile)}`;
}
