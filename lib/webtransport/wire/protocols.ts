import structuredFields from '../../h3/structured-fields.cjs';

// Application protocol negotiation (§3.3). A field that is malformed, or holds anything but strings, is ignored.

export const AVAILABLE_PROTOCOLS_FIELD = 'wt-available-protocols';
export const PROTOCOL_FIELD = 'wt-protocol';

export function parseAvailableProtocols(value: string | undefined): string[] {
  if (value === undefined) return [];
  try {
    const members = structuredFields()
      .parseList(value)
      .map(([member]) => member);
    return members.every((member) => typeof member === 'string') ? members : [];
  } catch {
    return [];
  }
}

export function parseProtocol(value: string): string | undefined {
  try {
    const [item] = structuredFields().parseItem(value);
    return typeof item === 'string' ? item : undefined;
  } catch {
    return undefined;
  }
}

export function serializeAvailableProtocols(protocols: readonly string[]): string {
  return structuredFields().serializeList(protocols.map((protocol) => [protocol, new Map()]));
}

export function serializeProtocol(protocol: string): string {
  return structuredFields().serializeItem(protocol);
}
