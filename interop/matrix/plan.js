// Decides which cells run, and runs them.
import { join } from 'node:path';
import { freePort, whyMissing } from '../launch/index.js';
import { Cell } from './cell.js';

/** How many cells of each kind run at once. */
const LANES = { waiting: 8, busy: 3, bulk: 2 };
const kindOf = ({ waits, work }) => (waits ? 'waiting' : typeof work === 'function' ? 'bulk' : 'busy');

/** One column for each half of a peer, facing the other half of `subject`. */
export function columnsOf(peers, subject) {
  return ['client', 'server'].flatMap((role) => {
    const ours = role === 'client' ? 'server' : 'client';
    return peers
      .filter((peer) => peer[role] && subject[ours])
      .map((peer) => ({ peer, role, ours, name: `${peer.name}-${role}`, [role]: peer[role], [ours]: subject[ours] }));
  });
}

async function whyUnsupported({ name, needs, host, address, whyNot }, { client, server }) {
  const halves = [client, server].map(({ unsupported }) => unsupported ?? {});
  const stated = halves.map((reasons) => reasons[needs] ?? reasons[name]).find(Boolean);
  if (stated) return stated;
  const ownReason = whyNot?.([client, server]);
  if (ownReason) return ownReason;
  const onSessions = halves.some(({ http }) => http) && client.unsupportedOnSessions?.[name];
  if (onSessions) return onSessions;
  if (halves.some(({ http }) => http) && halves.some(({ webtransport }) => webtransport))
    return 'No protocol in common';
  const local = host ?? address;
  return (
    local &&
    freePort(local).then(
      () => undefined,
      () => `This machine has no address ${local}`,
    )
  );
}

async function inLanes(lanes, items, action) {
  const queue = items.values();
  const lane = async () => {
    for (const item of queue) await action(item);
  };
  await Promise.all(Array.from({ length: lanes }, lane));
}

/**
 * Resolves to a result for each case and column: `{ testCase, column, status, reason, seconds }`, where the status is
 * pass, fail, unsupported or missing. With `switchOff` a cell passes if it fails without its feature.
 */
export async function runMatrix(cases, columns, { seed, switchOff, tryUnsupported, keepLogs, logs, onResult }) {
  const results = cases.flatMap((testCase) => columns.map((column) => ({ testCase, column })));
  for (const result of results) {
    const { testCase, column } = result;
    const missing = whyMissing(...[column.client.program, column.server.program, testCase.program].filter(Boolean));
    const isTried = tryUnsupported && ![column.client, column.server].some((it) => it.unsupported?.[testCase.needs]);
    const unsupported = !isTried && (await whyUnsupported(testCase, column));
    if (missing || unsupported)
      Object.assign(result, { status: missing ? 'missing' : 'unsupported', reason: missing || unsupported });
  }

  const running = new Set();
  // Our end runs in this process. What it throws cannot be traced to one cell, so all that are running fail.
  const onCrash = (error) => {
    console.error(error);
    process.exitCode = 1;
    for (const cell of running) cell.abort(error);
  };
  const runCell = async (result) => {
    const { testCase, column } = result;
    const variant = {
      ...testCase,
      ...(column.ours === 'client' && testCase.forOurClient),
      ...(switchOff && testCase.off),
    };
    const cell = new Cell({ ...column, seed, testCase: variant });
    const start = performance.now();
    running.add(cell);
    const error = await cell.run().catch((reason) => reason);
    running.delete(cell);
    result.seconds = (performance.now() - start) / 1000;
    result.status = Boolean(error) === Boolean(switchOff) ? 'pass' : 'fail';
    result.reason = error ? String(error.message ?? error) : switchOff && 'It passed without its feature';
    if (result.status === 'fail' || keepLogs) cell.saveLogs(join(logs, column.name, testCase.name), error);
    onResult(result, results);
  };

  const pending = results.filter(({ status }) => !status);
  const ofKind = (kind) => pending.filter(({ testCase }) => kindOf(testCase) === kind);
  process.on('uncaughtException', onCrash);
  // A failure here shows again in the cells.
  await Promise.allSettled(pending.map(({ testCase, column }) => column.client.prepare?.(testCase)));
  await Promise.all(['waiting', 'busy'].map((kind) => inLanes(LANES[kind], ofKind(kind), runCell)));
  // Apart, since they would stall the event loop on which the other cells keep time.
  await inLanes(LANES.bulk, ofKind('bulk'), runCell);
  for (const { client } of columns) await client.close?.();
  process.off('uncaughtException', onCrash);
  return results;
}
