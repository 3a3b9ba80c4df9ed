// Holds the rules of docs/architecture.md: imports point down and make no circle, layers are entered through their entries,
// browser code has no Node imports, and the core has no I/O and no clock.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix, sep } from 'node:path';
import ts from 'typescript';
import { importCircles } from './import-circles.js';

const LAYERS = [
  ['cli', 'entries'],
  ['relay'],
  ['node'],
  ['channels', 'fallback'],
  ['webtransport'],
  ['h3'],
  ['qpack', 'capsule'],
  ['quic'],
  ['tls13'],
  ['crypto'],
  ['bytes'],
];
/** The folders of lib/node, in the same way. Its own files, such as `errors.ts`, lie below them all, or are entries. */
const NODE_FOLDERS = [
  ['server', 'client', 'quic'],
  ['fallback', 'fetch'],
  ['webtransport', 'message'],
  ['udp'],
  ['tls', 'cluster'],
  ['accelerate'],
  ['sockets'],
  ['insight'],
];
const NODE_ENTRIES = /^node\/(index|internal|register)\./;
/** Entries beside each layer's index. */
const EXTRA_ENTRIES = [
  'webtransport/w3c/index.js',
  'node/internal.js',
  'fallback/internal.js',
  'node/quic/index.js',
  'node/register.js',
  // In the index, its library's types would become a part of ours.
  'h3/structured-fields.cjs',
  'node/fallback/client.js',
];
/** The import circles that stay, each with all of its files. */
const KNOWN_CIRCLES = [
  // These four direct every packet in and out, so they use all parts of the connection that owns them.
  ['connection', 'frame-handler', 'frame-writer', 'receiver', 'sender'].map((name) => `quic/connection/${name}.ts`),
];
const BROWSER_FOLDERS = ['channels/', 'fallback/', 'webtransport/w3c/', 'capsule/', 'bytes/'];
const IO_MODULES = /^(node:(dgram|net|fs|http2?|https|dns|timers|cluster|child_process|perf_hooks)(\/.*)?|ws)$/;
const IMPORTS_HTTP = /^import (?!type )[^;]*'node:http';/m;
const CLOCKS = /^(setTimeout|setInterval|setImmediate|Date\.now|performance\.now|Math\.random|process\.hrtime)$/;

const lib = process.argv[2] ?? join(import.meta.dirname, '..', 'lib');
/** @param {string} file */
const layerOf = (file) => file.split('/')[0];
/** @param {string} file */
const rankOf = (file) => LAYERS.findIndex((names) => names.includes(layerOf(file)));
/** @param {string} file */
const runsInBrowser = (file) => BROWSER_FOLDERS.some((folder) => file.startsWith(folder));
/**
 * A new certificate starts today unless told otherwise; no connection runs that code.
 * @param {string} file
 */
const isCore = (file) => rankOf(file) >= rankOf('webtransport/') && file !== 'crypto/generate-certificate.ts';

/**
 * The higher the rank, the lower the place. -1 is an entry, or a folder that has no place.
 * @param {string} file
 */
function nodeRankOf(file) {
  const [, folder, inFolder] = file.split('/');
  if (inFolder === undefined) return NODE_ENTRIES.test(file) ? -1 : NODE_FOLDERS.length;
  return NODE_FOLDERS.findIndex((names) => names.includes(folder));
}

/**
 * @param {string} file
 * @param {string} target
 */
function nodeProblem(file, target) {
  const [from, to] = [file, target].map(nodeRankOf);
  const areNeighbours = file.split('/')[1] === target.split('/')[1] || (from === to && from === NODE_FOLDERS.length);
  return areNeighbours || to > from || NODE_ENTRIES.test(file) ? undefined : 'imports within lib/node must point down';
}

/**
 * @param {string} file
 * @param {string} specifier
 */
function importProblem(file, specifier) {
  if (!specifier.startsWith('.')) {
    if (runsInBrowser(file)) return 'must load in a browser without a bundler';
    return isCore(file) && IO_MODULES.test(specifier) ? 'the core does no I/O' : undefined;
  }
  const target = posix.join(posix.dirname(file), specifier);
  if (runsInBrowser(file) && !runsInBrowser(target)) return 'browser code may import only browser code';
  const [from, to] = [file, target].map((each) => each.match(/^webtransport\/(wire|node)\//)?.[1]);
  if (from && to && from !== to) return "WebTransport's wire and Node's additions meet only in w3c/";
  if (layerOf(target) === layerOf(file)) return layerOf(file) === 'node' ? nodeProblem(file, target) : undefined;
  if (rankOf(target) <= rankOf(file)) return 'imports must point down';
  const isEntry = target === `${layerOf(target)}/index.js` || EXTRA_ENTRIES.includes(target);
  return isEntry ? undefined : 'a layer is entered through its index';
}

/** @param {string} file */
const textOf = (file) => readFileSync(join(lib, file), 'utf8');
/**
 * Those of `import type` and `import()` are among them.
 * @param {string} file
 */
const specifiersOf = (file) => ts.preProcessFile(textOf(file)).importedFiles.map(({ fileName }) => fileName);

/** @param {string} file */
function filesImportedBy(file) {
  const relative = specifiersOf(file).filter((specifier) => specifier.startsWith('.'));
  return relative.map((specifier) => posix.join(posix.dirname(file), specifier).replace(/js$/, 'ts'));
}

/** @param {string} file */
function problemsOf(file) {
  if (rankOf(file) < 0) return ['is in no layer'];
  const text = textOf(file);
  const problems = [];
  for (const specifier of specifiersOf(file)) {
    const problem = importProblem(file, specifier);
    if (problem) problems.push(`imports ${specifier}: ${problem}`);
  }
  if (layerOf(file) === 'node' && IMPORTS_HTTP.test(text)) problems.push('imports node:http: take it from builtins.ts');
  const source = ts.createSourceFile(file, text, ts.ScriptTarget.Latest);
  /** @param {ts.Node} node */
  const visit = (node) => {
    if (runsInBrowser(file) && ts.isIdentifier(node) && node.text === 'Buffer') problems.push('uses Buffer');
    const callee = ts.isCallExpression(node) ? node.expression.getText(source) : '';
    if (isCore(file) && CLOCKS.test(callee)) problems.push(`calls ${callee}: time and randomness are passed in`);
    ts.forEachChild(node, visit);
  };
  visit(source);
  return problems;
}

const files = readdirSync(lib, { recursive: true, encoding: 'utf8' })
  .filter((name) => /\.c?ts$/.test(name))
  .map((name) => name.split(sep).join('/'));
const problems = files.flatMap((file) => problemsOf(file).map((problem) => `lib/${file} ${problem}`));
for (const circle of importCircles(new Map(files.map((file) => [file, filesImportedBy(file)])))) {
  if (KNOWN_CIRCLES.some((known) => known.toSorted().join() === circle.join())) continue;
  problems.push(
    `${circle.map((file) => `lib/${file}`).join(', ')} import each other: give the part a small host interface`,
  );
}
for (const problem of problems) console.error(problem);
console.log(`Layers: ${files.length} files, ${problems.length} problems`);
process.exitCode = problems.length > 0 ? 1 : 0;
