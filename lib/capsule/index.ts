export { type CapsuleHandler, CapsuleParser } from './parser.js';
export { DATAGRAM_CAPSULE, encodeCapsule } from './writer.js';
