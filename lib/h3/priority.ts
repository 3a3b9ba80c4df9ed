import type { Dictionary } from 'structured-headers';
import type { Priority } from './api.js';
import { MAX_CACHED_PRIORITIES, MAX_CACHED_PRIORITY_LENGTH } from './limits.js';
import structuredFields from './structured-fields.cjs';

export const DEFAULT_PRIORITY: Priority = { urgency: 3, incremental: false };

/** The parser gives the same number for `1.0` as for `1`, but only the Integer is an urgency (RFC 9218 §4.1). */
const DECIMAL = /=-?\d{1,12}\.\d{1,3}(?!\d)/g;

const cache = new Map<string, Priority>();

/** The value of a request's Priority field or of PRIORITY_UPDATE. */
export function parsePriority(text: string): Priority {
  const cached = cache.get(text);
  if (cached) return cached;
  const priority = mergePriority(DEFAULT_PRIORITY, text);
  if (cache.size >= MAX_CACHED_PRIORITIES) cache.clear();
  if (text.length <= MAX_CACHED_PRIORITY_LENGTH) cache.set(text, priority);
  return priority;
}

/** What `text` leaves out or gets wrong stays as in `base` (RFC 9218 §4, §8). */
export function mergePriority(base: Priority, text: string): Priority {
  const { ParseError, parseDictionary } = structuredFields();
  let parameters: Dictionary;
  try {
    parameters = parseDictionary(text.replace(DECIMAL, '=0.5'));
  } catch (error) {
    if (error instanceof ParseError) return base;
    throw error;
  }
  const urgency = parameters.get('u')?.[0];
  const incremental = parameters.get('i')?.[0];
  const isUrgency = typeof urgency === 'number' && Number.isInteger(urgency) && urgency >= 0 && urgency <= 7;
  return {
    urgency: isUrgency ? urgency : base.urgency,
    incremental: typeof incremental === 'boolean' ? incremental : base.incremental,
  };
}

export function formatPriority({ urgency, incremental }: Priority): string {
  return incremental ? `u=${urgency}, i` : `u=${urgency}`;
}
