// One endpoint against the scripted peer. The files share a process, which takes longer to start than they take to run.
// Each also runs by itself.
import './rules/ack-frequency.js';
import './rules/closing.js';
import './rules/endpoint.js';
import './rules/handshake.js';
import './rules/host.js';
import './rules/keys.js';
import './rules/limits.js';
import './rules/paths.js';
import './rules/recovery.js';
import './rules/streams.js';
import './rules/unread.js';
import './rules/violations.js';
