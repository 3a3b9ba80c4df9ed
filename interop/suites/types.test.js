import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import ts from 'typescript';

const path = (name) => join(import.meta.dirname, name).replaceAll('\\', '/');
const [original, swapped, additions] = ['program', 'swapped', 'additions'].map((name) => path(`types/${name}.ts`));
const swappedText = readFileSync(original, 'utf8').replace("from 'node:https'", "from 'quillon'");

const options = {
  strict: true,
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.NodeNext,
  lib: ['lib.es2023.d.ts'],
  types: ['node'],
  typeRoots: [path('../../node_modules/@types')],
  paths: { quillon: [path('../../lib/node/index.ts')] },
};
const host = ts.createCompilerHost(options);
const { readFile } = host;
host.readFile = (name) => (name === swapped ? swappedText : readFile(name));
host.jsDocParsingMode = ts.JSDocParsingMode.ParseNone;
const program = ts.createProgram([original, swapped, additions], options, host);
const errorsIn = (name) => ts.formatDiagnostics(program.getSemanticDiagnostics(program.getSourceFile(name)), host);

t.equal(errorsIn(original), '', 'the program compiles with node:https');
t.notMatch(swappedText, /from 'node:https'/);
t.equal(errorsIn(swapped), '', 'and with the import swapped');
t.equal(errorsIn(additions), '', "Quillon's additions are typed");
