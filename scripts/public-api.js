// Prints every declaration that the package's entries reach, without comments. With --write, saves it as the
// snapshot that a test compares it with: a change to that file is a change to a promise.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

const root = join(import.meta.dirname, '..');
export const SNAPSHOT = join(root, 'test/package/public-api.txt');

function entries() {
  const { name, exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  return Object.entries(exports).flatMap(([path, { types, node }]) => [
    [name + path.slice(1), join(root, types)],
    ...(node ? [[`${name + path.slice(1)} (Node)`, join(root, node.types)]] : []),
  ]);
}

export function describePublicApi() {
  const options = { module: ts.ModuleKind.NodeNext, noLib: true, types: [] };
  const program = ts.createProgram(
    entries().map(([, file]) => file),
    options,
  );
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });
  const reached = new Map();

  /** @param {ts.Symbol} symbol */
  const reachSymbol = (symbol) => {
    const target = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const declaration of target.declarations ?? []) {
      const statement = ts.findAncestor(declaration, (node) => node.parent && ts.isSourceFile(node.parent));
      if (!statement || reached.has(statement) || statement.getSourceFile().fileName.includes('/node_modules/'))
        continue;
      const text = printer.printNode(ts.EmitHint.Unspecified, statement, statement.getSourceFile());
      reached.set(statement, { name: target.name, text: text.replace(/^(export )?(declare )?/, '') });
      reachNames(statement);
    }
  };
  /** @param {ts.Node} node */
  const reachNames = (node) => {
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol) reachSymbol(symbol);
    ts.forEachChild(node, reachNames);
  };

  const lists = entries().map(([name, file]) => {
    const source = program.getSourceFile(file);
    const module = source && checker.getSymbolAtLocation(source);
    if (!module) throw new Error(`${file} is missing. Run "npm run build"`);
    const exported = checker.getExportsOfModule(module);
    exported.forEach(reachSymbol);
    return `// ${name} exports:\n${exported
      .map((symbol) => `//   ${symbol.name}`)
      .sort()
      .join('\n')}`;
  });
  /** @param {{ name: string, text: string }} declaration */
  const key = ({ name, text }) => `${name} ${text}`;
  const declarations = [...reached.values()].sort((a, b) => (key(a) < key(b) ? -1 : 1)).map(({ text }) => text);
  return `${[...lists, ...declarations].join('\n\n')}\n`;
}

if (process.argv[1] === import.meta.filename) {
  if (process.argv.includes('--write')) writeFileSync(SNAPSHOT, describePublicApi());
  else process.stdout.write(describePublicApi());
}
