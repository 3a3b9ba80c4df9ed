import type { GeneralName, GeneralSubtree, NameConstraints } from '@peculiar/asn1-x509';
import { asn1, Oid } from './asn1.js';
import type { CertificateFields } from './certificate-fields.js';
import { MAX_NAME_CHECKS } from './limits.js';
import { attributesOf, canonicalName } from './names.js';

const KINDS = [
  'dNSName',
  'iPAddress',
  'rfc822Name',
  'uniformResourceIdentifier',
  'directoryName',
  'otherName',
  'x400Address',
  'ediPartyName',
  'registeredID',
] as const;

const DER_HEADER_LENGTH = 2;

const kindOf = (name: GeneralName): string | undefined => KINDS.find((kind) => name[kind] !== undefined);

/** Constraints on mailboxes cover these too (RFC 8398 §6). They cannot be judged here, so they are refused. */
const isUtf8Mailbox = (name: GeneralName): boolean => name.otherName?.typeId === Oid.smtpUtf8Mailbox;

function domainIsWithin(name: string, base: string): boolean {
  return base === '' || name === base || name.endsWith(base.startsWith('.') ? base : `.${base}`);
}

/** In a mailbox or a URI, a base is one host, or with a leading dot the hosts below it. */
function hostIsWithin(host: string, base: string): boolean {
  return base.startsWith('.')
    ? host.toLowerCase().endsWith(base.toLowerCase())
    : host.toLowerCase() === base.toLowerCase();
}

function mailboxIsWithin(mailbox: string, base: string): boolean | undefined {
  const at = mailbox.lastIndexOf('@');
  if (at < 0) return undefined;
  const baseAt = base.lastIndexOf('@');
  if (baseAt > 0 && base.slice(0, baseAt) !== mailbox.slice(0, at)) return false;
  return hostIsWithin(mailbox.slice(at + 1), base.slice(baseAt + 1));
}

/** The library gives addresses and subnets as text. A subnet's bytes are its address and then its mask. */
function addressIsWithin(addressText: string, subnetText: string): boolean {
  const bytesOf = (text: string): Uint8Array =>
    new Uint8Array(asn1().AsnIpConverter.toASN(text).toBER(), DER_HEADER_LENGTH);
  const address = bytesOf(addressText);
  const subnet = bytesOf(subnetText);
  if (subnet.length !== 2 * address.length) return false;
  return address.every((byte, i) => ((byte ^ subnet[i]) & subnet[address.length + i]) === 0);
}

/** Assumes names of one kind. Undefined where the name is of a kind or form that cannot be judged. */
function isWithin(name: GeneralName, base: GeneralName): boolean | undefined {
  if (name.dNSName !== undefined) return domainIsWithin(name.dNSName.toLowerCase(), (base.dNSName ?? '').toLowerCase());
  if (name.iPAddress !== undefined) return addressIsWithin(name.iPAddress, base.iPAddress ?? '');
  if (name.rfc822Name !== undefined) return mailboxIsWithin(name.rfc822Name, base.rfc822Name ?? '');
  if (name.uniformResourceIdentifier !== undefined) {
    const host = /^[a-z][a-z\d+.-]*:\/\/([\w.-]+)(:\d+)?(\/|$)/i.exec(name.uniformResourceIdentifier)?.[1];
    return host === undefined ? undefined : hostIsWithin(host, base.uniformResourceIdentifier ?? '');
  }
  if (!name.directoryName || !base.directoryName) return undefined;
  const parts = canonicalName(name.directoryName);
  return canonicalName(base.directoryName).every((part, i) => part === parts[i]);
}

/** A DNS name also stands for hosts that it does not spell: through a wildcard, or a final dot. */
function couldMatchHostIn(name: GeneralName, base: GeneralName): boolean {
  if (name.dNSName === undefined || base.dNSName === undefined) return false;
  const pattern = name.dNSName.toLowerCase().replace(/\.$/, '');
  const excluded = base.dNSName.toLowerCase();
  const parentOf = (host: string): string => host.slice(host.indexOf('.') + 1);
  return domainIsWithin(pattern, excluded) || (pattern.includes('*') && parentOf(pattern) === parentOf(excluded));
}

/**
 * `hostPattern` picks the common names that could be taken for a host where there is no DNS name. Undefined if the
 * subject holds a name in a form that others might read differently.
 */
function namesOf({ altNames, subject }: CertificateFields, hostPattern: RegExp | undefined): GeneralName[] | undefined {
  const names = [...altNames];
  if (subject.length > 0) names.push({ directoryName: subject });
  for (const { ia5String } of attributesOf(subject, Oid.emailAddress)) {
    if (ia5String === undefined) return undefined;
    names.push({ rfc822Name: ia5String });
  }
  if (!hostPattern || altNames.some((name) => name.dNSName !== undefined)) return names;
  for (const value of attributesOf(subject, Oid.commonName)) {
    const dNSName = value.toString();
    if (value.anyValue || dNSName.includes('\0')) return undefined;
    if (hostPattern.test(dNSName)) names.push({ dNSName });
  }
  return names;
}

/** RFC 5280 §4.2.1.10. Returns the violation, in OpenSSL's words, if there is one. */
export function checkNameConstraints(
  constraints: NameConstraints,
  fields: CertificateFields,
  role: 'server' | 'client' | 'authority',
): string | undefined {
  const names = namesOf(fields, { server: /^\S+$/, client: /^[\w-]+(\.[\w-]+)+$/, authority: undefined }[role]);
  if (!names) return 'unsupported or invalid name syntax';
  const permitted = Array.from(constraints.permittedSubtrees ?? []);
  const excluded = Array.from(constraints.excludedSubtrees ?? []);
  if (names.length * (permitted.length + excluded.length) > MAX_NAME_CHECKS) return 'too many name constraints';

  for (const name of names) {
    const applies = ({ base }: GeneralSubtree): boolean =>
      kindOf(base) === kindOf(name) || (isUtf8Mailbox(name) && base.rfc822Name !== undefined);
    const allowing = permitted.filter(applies);
    const denying = excluded.filter(applies);
    if ([...allowing, ...denying].some(({ minimum, maximum }) => minimum !== 0 || maximum !== undefined)) {
      return 'name constraints minimum and maximum not supported';
    }
    if (allowing.length > 0 && !allowing.some(({ base }) => isWithin(name, base))) return 'permitted subtree violation';
    if (denying.some(({ base }) => isWithin(name, base) !== false || couldMatchHostIn(name, base))) {
      return 'excluded subtree violation';
    }
  }
  return undefined;
}
