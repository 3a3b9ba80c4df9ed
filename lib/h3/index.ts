export type * from './api.js';
export { connectH3 } from './client.js';
export { H3ErrorCode, h3ErrorName } from './errors.js';
export { DEFAULT_LINGER_TIMEOUT, MAX_HANDSHAKE_WAIT } from './limits.js';
export { readingTime } from './reading-time.js';
export { acceptH3 } from './server.js';
export { earlyDataContext, SettingId } from './settings.js';

export const H3_ALPN = 'h3';
export { isSafeMethod, responseHasContent } from './message.js';
