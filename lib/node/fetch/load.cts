// This file is CommonJS because `require` is the only way to load on first use that is synchronous and that bundlers
// follow.
export = (): typeof import('./dispatcher.js', { with: { 'resolution-mode': 'import' }}) => require('./dispatcher.js');
