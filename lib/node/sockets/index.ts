export { canonical, isMapped, isWildcard, mapped, unmapped } from './address-forms.js';
export { dgramSockets, openClusterSocket } from './dgram-socket.js';
export { LIBUV_READS_PER_TURN, SOCKET_BUFFER_SIZE } from './limits.js';
export { ownWork } from './own-work.js';
export type * from './socket.js';
export { TimeShare } from './time-share.js';
