export { reportClose, reportHandshakeFailure, reportOpen, watchesConnections } from './channels.js';
export { keylogListener } from './keylog.js';
export { debug, formatAddress, quote, warnOnce } from './log.js';
export { qlogTracing } from './qlog.js';
export { type ServerStats, serverStats } from './stats.js';
