import type { ChannelOptions, Codec } from './api.js';
import { invalidArgument } from './errors.js';
import { json } from './json.js';

/** A channel's options, checked and complete. */
export interface Config extends Required<Omit<ChannelOptions, 'codec'>> {
  readonly name: string;
  readonly codec: Codec<unknown> | undefined;
  readonly reliable: boolean;
  readonly inDatagrams: boolean;
  /** What both ends must agree on, as it goes on the wire. */
  readonly signature: string;
}

const DELIVERIES: readonly unknown[] = ['ordered', 'unordered', 'unreliable', 'latest', 'timed', 'grouped'];
const MIB = 1_048_576;

export function resolveConfig(name: string, options: ChannelOptions): Config {
  const check = (option: string, valid: unknown, expected: string): void => {
    if (!valid) throw invalidArgument(`Channel "${name}": the option "${option}" must be ${expected}`);
  };
  check('delivery', DELIVERIES.includes(options?.delivery), `one of ${DELIVERIES.join(', ')}`);
  const { delivery, ...rest } = options;
  const reliable = delivery.endsWith('ordered');
  const inDatagrams = delivery === 'unreliable' || delivery === 'latest';
  const {
    codec: givenCodec,
    compress = false,
    priority = 0,
    maxBytesPerSecond = Infinity,
    maxMessageSize = inDatagrams ? MIB / 16 : MIB,
    maxBufferedAmount = reliable ? 16 * MIB : 2 * MIB,
    maxAge = 1000,
    ...unknown
  } = rest;
  const codec = givenCodec === 'json' ? json() : givenCodec;

  for (const option in unknown) check(option, false, 'left out');
  check('codec', codec === undefined || ((codec?.encode as unknown) && codec.decode), "'json' or { encode, decode }");
  check('compress', compress === false || (compress === true && reliable), 'false, or true if reliable');
  check('priority', priority === (priority | 0), 'an integer');
  check('maxAge', options.maxAge === undefined || !(reliable || delivery === 'latest'), 'left out');
  const amounts = { maxBytesPerSecond, maxMessageSize, maxBufferedAmount, maxAge };
  for (const [option, value] of Object.entries(amounts)) {
    const inRange = value >= 1 && (value < 2 ** 31 || option === 'maxBytesPerSecond');
    check(option, typeof value === 'number' && inRange, 'a number from 1 to 2^31 - 1');
  }

  const signature = `${delivery}${codec ? `+codec:${codec.name ?? ''}` : ''}${compress ? '+deflate' : ''}`;
  return { name, delivery, codec, compress, priority, reliable, inDatagrams, signature, ...amounts };
}
