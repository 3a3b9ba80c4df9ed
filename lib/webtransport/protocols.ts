import { parseItem, parseList, serializeItem, serializeList } from 'structured-headers';

// Application protocol negotiation (§3.3). A field that is malformed, or holds anything but strings, is ignored.

export const AVAILABLE_PROTOCOLS_FIELD = 'wt-available-protocols';
export const PROTOCOL_FIELD = 'wt-protocol';

export function parseAvailableProtocols(value: string | undefined): string[] {
  if (value === undefined) return [];
  try {
    const members = parseList(value).map(([member]) => member);
    return members.every((member) => typeof member === 'string') ? members : [];
  } catch {
    return [];
  }
}

export function parseProtocol(value: string): string | undefined {
  try {
    const [item] = parseItem(value);
    return typeof item === 'string' ? item : undefined;
  } catch {
    return undefined;
  }
}

export function serializeAvailableProtocols(protocols: readonly string[]): string {
  return serializeList(protocols.map((protocol) => [protocol, new Map()]));
}

export function serializeProtocol(protocol: string): string {
  return serializeItem(protocol);
}
