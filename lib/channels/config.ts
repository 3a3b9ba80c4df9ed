import type { ChannelOptions, Codec, LooseLayout } from './api.js';
import { invalidArgument } from './errors.js';
import { json } from './json.js';

/** A channel's options, checked and complete. */
export interface Config extends Required<Omit<ChannelOptions, 'codec' | 'keyBy'>> {
  readonly name: string;
  /** The channel's place on the wire. */
  readonly index: number;
  readonly keyBy: string | number | undefined;
  readonly codec: Codec<unknown> | undefined;
  readonly reliable: boolean;
  readonly inDatagrams: boolean;
  /** What both ends must agree on, as it goes on the wire. */
  readonly signature: string;
}

const DELIVERIES: readonly unknown[] = ['ordered', 'unordered', 'unreliable', 'latest', 'timed', 'grouped'];
const MIB = 1_048_576;

export function resolveConfig(name: string, options: ChannelOptions, index: number = 0): Config {
  const check = (option: string, valid: unknown, expected: string): void => {
    if (!valid) throw invalidArgument(`Channel "${name}": the option "${option}" must be ${expected}`);
  };
  check('delivery', DELIVERIES.includes(options?.delivery), `one of ${DELIVERIES.join(', ')}`);
  const { delivery } = options;
  const reliable = delivery.endsWith('ordered');
  const inDatagrams = delivery === 'unreliable' || delivery === 'latest';
  const {
    delivery: _delivery,
    codec: givenCodec,
    compress = false,
    keyBy,
    priority = 0,
    maxBytesPerSecond = Infinity,
    maxMessageSize = inDatagrams ? MIB / 16 : MIB,
    maxBufferedAmount = reliable ? 16 * MIB : 2 * MIB,
    maxAge = 1000,
    ...unknown
  } = options;
  const codec = givenCodec === 'json' ? json() : givenCodec;

  for (const option in unknown) check(option, false, 'left out');
  check('codec', codec === undefined || ((codec?.encode as unknown) && codec.decode), "'json' or { encode, decode }");
  check('compress', compress === false || (compress === true && reliable), 'false, or true if reliable');
  check(
    'keyBy',
    keyBy === undefined || (delivery === 'latest' && keyBy !== Object(keyBy)),
    'a property name, if latest',
  );
  check('priority', priority === (priority | 0), 'an integer');
  check('maxAge', options.maxAge === undefined || !(reliable || delivery === 'latest'), 'left out');
  const amounts = { maxBytesPerSecond, maxMessageSize, maxBufferedAmount, maxAge };
  for (const [option, value] of Object.entries(amounts)) {
    const inRange = value >= 1 && (value < 2 ** 31 || option === 'maxBytesPerSecond');
    check(option, typeof value === 'number' && inRange, 'a number from 1 to 2^31 - 1');
  }

  const signature = `${delivery}${codec ? `+codec:${codec.name ?? ''}` : ''}${compress ? '+deflate' : ''}${keyBy === undefined ? '' : `+keyBy:${keyBy}`}`;
  return { name, index, delivery, codec, compress, keyBy, priority, reliable, inDatagrams, signature, ...amounts };
}

/** The order of the names gives each channel its index. */
export function resolveLayout(layout: LooseLayout): Config[] {
  return Object.keys(layout)
    .sort()
    .map((name, index) => resolveConfig(name, layout[name] as ChannelOptions, index));
}
