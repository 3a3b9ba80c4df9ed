import { http } from '../builtins.js';

const UNUSUAL = /[^\t\r\n\x20-\xff]|\r[^\n]|[^\r]\n/;
const WIDE = /[\u0100-\uffff]/;

/** The status of a head that starts `HTTP/1.1 200`. */
export function statusOf(head: string): number {
  return Number(head.slice(9, 12));
}

/** The fields of a head that Node has rendered, as names and values in turn. */
export function headFields(head: string): string[] {
  return parseFields(head, head.indexOf('\n') + 1, head.length - 2);
}

export function trailerFields(lines: string): string[] {
  return parseFields(lines, 0, lines.length);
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
 * Node checks each value as it is set. But an array can change after that, and Node 20 decodes Content-Disposition as
 * UTF-8 on the way, which is undone here.
 */
function checkFields(fields: string[]): void {
  for (let i = 0; i < fields.length; i += 2) {
    if (WIDE.test(fields[i + 1])) fields[i + 1] = Buffer.from(fields[i + 1]).toString('latin1');
    http.validateHeaderName(fields[i]);
    http.validateHeaderValue(fields[i], fields[i + 1]);
  }
}

export function hasField(fields: readonly string[], lowerCaseName: string): boolean {
  for (let i = 0; i < fields.length; i += 2) {
    if (fields[i].length === lowerCaseName.length && fields[i].toLowerCase() === lowerCaseName) return true;
  }
  return false;
}
