// What tools and libraries around an app count on. The files share a process; each also runs by itself.
import './interception.js';
import './memory.js';
import './process.js';
