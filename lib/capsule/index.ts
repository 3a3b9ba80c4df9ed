export { type CapsuleHandler, type CapsuleMode, CapsuleParser } from './parser.js';
export { DATAGRAM_CAPSULE, encodeCapsule } from './writer.js';
