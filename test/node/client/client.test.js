// `request`, `get` and `Agent`. The files share a process, which is costly to start. Each also runs by itself.
import './agent.js';
import './differential.js';
import './endings.js';
import './options.js';
import './socket.js';
