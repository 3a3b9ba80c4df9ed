import { http } from '../builtins.js';

const UNUSUAL = /[^\t\r\n\x20-\xff]|\r[^\n]|[^\r]\n/;
const NOT_ASCII = /[\x80-\uffff]/;
const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

/** Node writes a head in the encoding of a string that it can join it to, and else as Latin-1. */
export type HeadEncoding = 'utf8' | 'latin1';

/** The status of a head that starts `HTTP/1.1 200`. */
export function statusOf(head: string): number {
  return Number(head.slice(9, 12));
}

/** The fields of a head that Node has rendered, as names and values in turn, one character for each byte. */
export function headFields(head: string, encoding: HeadEncoding = 'latin1'): string[] {
  const text = encoding === 'utf8' && NOT_ASCII.test(head) ? Buffer.from(head).toString('latin1') : head;
  return parseFields(text, text.indexOf('\n') + 1, text.length - 2);
}

export function trailerFields(lines: string): string[] {
  return parseFields(lines, 0, lines.length);
}

/** As `headFields`, for a head that an app has written itself, and that nobody has checked. */
export function rawHeadFields(head: string): string[] {
  return rawTrailerFields(head.slice(head.indexOf('\r\n') + 2, -2));
}

export function rawTrailerFields(lines: string): string[] {
  const fields = trailerFields(lines.replace(/^([^:\r\n]*):[ \t]*/gm, '$1: '));
  checkFields(fields);
  return fields;
}

function parseFields(text: string, start: number, end: number): string[] {
  const fields: string[] = [];
  let suspect = UNUSUAL.test(text);
  for (let at = start; at < end; ) {
    const lineEnd = text.indexOf('\r\n', at);
    const colon = text.indexOf(': ', at);
    const wellFormed = colon > at && colon < lineEnd;
    suspect ||= !wellFormed;
    fields.push(wellFormed ? text.slice(at, colon) : '', wellFormed ? text.slice(colon + 2, lineEnd) : '');
    at = lineEnd + 2;
  }
  if (suspect) checkFields(fields);
  return fields;
}

/**
 * Node checks each value as it is set. But an array can change after that, and Node decodes Content-Disposition as UTF-8
 * on the way. It then sends the low byte of each character, and so do we, unless that would be a control character.
 */
function checkFields(fields: string[]): void {
  for (let i = 0; i < fields.length; i += 2) {
    const value = fields[i + 1];
    const lowBytes = Buffer.from(value, 'latin1').toString('latin1');
    fields[i + 1] = FIELD_VALUE.test(lowBytes) ? lowBytes : Buffer.from(value).toString('latin1');
    http.validateHeaderName(fields[i]);
    http.validateHeaderValue(fields[i], fields[i + 1]);
  }
}

/** The value of the first field of this name. */
export function fieldOf(fields: readonly string[], lowerCaseName: string): string | undefined {
  for (let i = 0; i < fields.length; i += 2) {
    if (fields[i].length === lowerCaseName.length && fields[i].toLowerCase() === lowerCaseName) return fields[i + 1];
  }
  return undefined;
}

export function hasField(fields: readonly string[], lowerCaseName: string): boolean {
  return fieldOf(fields, lowerCaseName) !== undefined;
}
