export * from '../node/quic/index.js';
