/** What a table entry (RFC 9204 §3.2.1), or a line of a field section (RFC 9114 §4.2.2), counts beyond its text. */
export const FIELD_OVERHEAD = 32;

export function fieldSize(name: string, value: string): number {
  return name.length + value.length + FIELD_OVERHEAD;
}
