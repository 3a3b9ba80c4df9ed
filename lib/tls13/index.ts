export { CIPHER_SUITE_NAMES, CIPHER_SUITES, TLS_AES_128_GCM_SHA256 } from './algorithms.js';
export * from './api.js';
export type * from './config.js';
export { clientTls, serverTls } from './factories.js';
export { GROUP_NAMES, isSupportedGroup } from './groups.js';
export { hkdfExpandLabel } from './key-schedule.js';
export { MAX_TICKET_LIFETIME } from './limits.js';
export { isSupportedSignatureScheme } from './signatures.js';
export { TicketKeys } from './tickets.js';
