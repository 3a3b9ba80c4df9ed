export * from '../node/fallback/client.js';
