// The files of this folder are what Node loads for the package's entries. The build replaces each with its bundle.
export * from '../node/index.js';
export { default, default as 'module.exports' } from '../node/index.js';
