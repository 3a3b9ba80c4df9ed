import type { AttributeValue, Name } from '@peculiar/asn1-x509';

/** Whether a host is an IP address rather than a DNS name. */
export function isIpAddress(host: string): boolean {
  return host.includes(':') || /^\d{1,3}(\.\d{1,3}){3}$/.test(host);
}

/** One string for each part of a distinguished name, equal where RFC 5280 §7.1 has the parts match. */
export function canonicalName(name: Name): string[] {
  const fold = (text: string): string =>
    text
      .replace(/[ \t-\r]+/g, ' ')
      .replace(/^ | $/g, '')
      .replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  // OpenSSL skips a part that is empty.
  return Array.from(name)
    .filter((part) => part.length > 0)
    .map((part) => JSON.stringify(Array.from(part, ({ type, value }) => `${type}=${fold(value.toString())}`).sort()));
}

export function attributesOf(name: Name, oid: string): AttributeValue[] {
  const attributes = Array.from(name, (part) => Array.from(part)).flat();
  return attributes.filter(({ type }) => type === oid).map(({ value }) => value);
}
