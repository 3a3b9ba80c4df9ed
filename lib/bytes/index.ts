export * from './arrays.js';
export { Queue } from './queue.js';
export { RangeSet } from './range-set.js';
export { DecodeError, Reader } from './reader.js';
export * from './varint.js';
export { Writer } from './writer.js';
