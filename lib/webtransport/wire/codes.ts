// Section numbers in this folder are those of draft-ietf-webtrans-http3-16.

/** §4.2 and §4.3. */
export const UNIDIRECTIONAL_STREAM_TYPE = 0x54;
export const BIDIRECTIONAL_STREAM_SIGNAL = 0x41;

/** §9.5. */
export const WT_BUFFERED_STREAM_REJECTED = 0x3994bd84;
export const WT_SESSION_GONE = 0x170d7b68;
export const WT_FLOW_CONTROL_ERROR = 0x045d4487;
export const WT_ALPN_ERROR = 0x0817b3dd;
export const WT_REQUIREMENTS_NOT_MET = 0x212c0d48;

const FIRST_APPLICATION_ERROR = 0x52e4a40fa8db;
const LAST_APPLICATION_ERROR = 0x52e5ac983162;

/** §4.4: the range skips the codes that HTTP/3 reserves, every 31st. */
export function toHttpCode(applicationCode: number): number {
  return FIRST_APPLICATION_ERROR + applicationCode + Math.floor(applicationCode / 0x1e);
}

/** Null for a code that is not an application's. */
export function toApplicationCode(httpCode: number): number | null {
  if (httpCode < FIRST_APPLICATION_ERROR || httpCode > LAST_APPLICATION_ERROR) return null;
  if ((httpCode - 0x21) % 0x1f === 0) return null;
  const shifted = httpCode - FIRST_APPLICATION_ERROR;
  return shifted - Math.floor(shifted / 0x1f);
}
