import type { TlsFactory } from './api.js';
import type { ClientTlsConfig, ServerTlsConfig } from './config.js';

export { CIPHER_SUITE_NAMES, CIPHER_SUITES, TLS_AES_128_GCM_SHA256 } from './algorithms.js';
export * from './api.js';
export type * from './config.js';
export { GROUP_NAMES, isSupportedGroup } from './groups.js';
export { hkdfExpandLabel } from './key-schedule.js';
export type { TicketKeys } from './tickets.js'; // A class: `new TicketKeys(secrets)`.

export declare function serverTls(config: ServerTlsConfig): TlsFactory;
export declare function clientTls(config: ClientTlsConfig): TlsFactory;
