// The results as a table for the terminal, and as docs/interop.md.

const STATUSES = ['pass', 'fail', 'unsupported', 'missing'];

export function summary(results) {
  const [pass, fail, unsupported, missing] = STATUSES.map(
    (name) => results.filter(({ status }) => status === name).length,
  );
  return `${pass} pass, ${fail} fail, ${unsupported} unsupported, ${missing} not installed`;
}

const cellsOf = (results, testCase, columns) =>
  columns.map((column) => results.find((result) => result.testCase === testCase && result.column === column));

export function terminalTable(cases, columns, results) {
  const marks = { pass: 'pass', fail: 'FAIL', unsupported: '-', missing: 'absent' };
  const rows = [
    ['', ...columns.map(({ peer }) => peer.name)],
    ['', ...columns.map(({ role }) => role)],
    ...cases.map((testCase) => [
      testCase.name,
      ...cellsOf(results, testCase, columns).map(({ status }) => marks[status]),
    ]),
  ];
  const widths = rows[0].map((_, index) => Math.max(...rows.map((row) => row[index].length)));
  const format = (row) => row.map((text, index) => text.padEnd(widths[index])).join('  ');
  return rows.map((row) => format(row).trimEnd()).join('\n');
}

function markdownTable(head, rows) {
  return [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');
}

function roleSection(title, cases, columns, results) {
  const notes = [];
  const mark = ({ status, reason }) => {
    if (status === 'pass') return 'pass';
    const note = reason.split('\n')[0];
    if (!notes.includes(note)) notes.push(note);
    return `${{ fail: '**fail**', unsupported: 'n/a', missing: 'not installed' }[status]} (${notes.indexOf(note) + 1})`;
  };
  const rows = cases.map((testCase) => [`\`${testCase.name}\``, ...cellsOf(results, testCase, columns).map(mark)]);
  const table = markdownTable(['Case', ...columns.map(({ peer }) => peer.title)], rows);
  return `## ${title}\n\n${table}\n\n${notes.map((note, index) => `${index + 1}. ${note}.`).join('\n')}`;
}

/** `versions` maps a peer to its version. */
export function markdownReport(cases, columns, results, versions) {
  const inRole = (name) => columns.filter(({ role }) => role === name);
  const bulk = ({ client }) => (client?.bulk ? `${client.bulk / 1e6} MB` : '2 MB');
  const peers = [...versions].map(([peer, version]) => [peer.title, version, bulk(peer)]);
  const claims = cases.map(({ name, title, evidence = {} }) => [
    `\`${name}\``,
    title,
    Object.keys(evidence).join('; ') || 'what the application was told',
  ]);
  return `# Interoperability

\`npm run interop\` writes this page; [interop/README.md](../interop/README.md) has its options. On Node ${process.versions.node}: ${summary(results)}.

A cell passes only if the SHA-256 of every payload matches, neither end closes with an error, and the decrypted packets
show that the feature was used. "n/a" means that the case cannot be run with that peer, for the reason given.

${markdownTable(['Peer', 'Version', 'Bulk transfers'], peers)}

${roleSection('Clients against our server', cases, inRole('client'), results)}

${roleSection('Servers against our client', cases, inRole('server'), results)}

## The cases

Deno, webtransport-go and wtransport are run only for WebTransport. With them, the files of the other cases are echoed on a
session's streams. None of the peers speaks draft 17 of WebTransport, so it has no row.

${markdownTable(['Case', 'What it tries', 'Evidence'], claims)}
`;
}
