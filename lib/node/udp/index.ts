export type { LocalOptions } from './client-port.js';
export { closeError, type QuicError } from './close-error.js';
export { type Dial, dial } from './dial.js';
export { whenPortIsFree } from './handover.js';
export { Listener, type ListenerHandler } from './listener.js';
export { type BindOptions, isPortRefusal, refusesUdpPort } from './server-sockets.js';
export { checkUdpOptions, type UdpOptions, type UdpServerOptions } from './settings.js';
