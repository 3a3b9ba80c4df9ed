// HTTP/3 and its two codecs. The files share a process, which is costly to start. Each also runs by itself.
import '../capsule/capsule.js';
import '../qpack/qpack.js';
import './exchanges.js';
import './limits.js';
import './shutdown.js';
import './violations.js';
